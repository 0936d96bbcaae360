"""The comparison of two builds' times."""

import subprocess
import sys
from pathlib import Path

import beside
import pytest

import gqsim as gq


def test_a_build_is_timed_beside_itself():
    command = [sys.executable, beside.__file__, Path(gq.__file__).parents[1], "answers", "mm1-2", "--seeds", "1"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    (row,) = [line for line in done.stdout.splitlines() if line.startswith("| mm1-2 |")]
    ours, theirs, ratio = map(float, row.split("|")[2:5])
    assert ratio == pytest.approx(ours / theirs, rel=0.2)
    assert done.stderr == ""


def test_a_folder_without_a_build_is_refused(tmp_path):
    # Otherwise the installed build would be found, and compared with itself.
    done = subprocess.run([sys.executable, beside.__file__, tmp_path, "short"], capture_output=True, check=False)
    assert done.returncode == 2
    assert b"no checkout of gqsim" in done.stderr
