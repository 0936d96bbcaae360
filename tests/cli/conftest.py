import json
from typing import NamedTuple

import pytest

from gqsim.cli.main import main

QUEUE = """
[sources.calls]
to = "line"
arrivals = {{ type = "poisson", rate = {load} }}

[stations.line]
service = {{ type = "exponential", rate = 1 }}
"""


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out, parse_constant=pytest.fail)


@pytest.fixture(autouse=True)
def models(tmp_path, monkeypatch):
    """A working directory with M/M/1 queues, and a tandem, in it."""
    monkeypatch.chdir(tmp_path)
    texts = {
        "mm1": QUEUE.format(load=0.5),
        "mm1k": QUEUE.format(load=0.5) + "capacity = 10",
        "light": QUEUE.format(load=0.1),
        "unstable": QUEUE.format(load=1.2),
        "tandem": QUEUE.format(load=2 / 3)
        + 'to = "next"\n[stations.next]\nservice = {type = "exponential", mean = 0.6}',
    }
    for name, text in texts.items():
        (tmp_path / f"{name}.toml").write_text(text, encoding="utf-8")


@pytest.fixture
def run(capsys):
    """Runs a command line in this process."""

    def run(line):
        return Outcome(main(line.split()), *capsys.readouterr())

    return run
