import ast
import subprocess
import sys
from pathlib import Path

import pytest

import gqsim as gq


def test_type_checkers_see_the_names_that_python_does():
    tree = ast.parse(Path(gq.__file__).read_text(encoding="utf-8"))
    [guard] = [node for node in tree.body if isinstance(node, ast.If)]
    assert sorted(alias.asname for node in guard.body for alias in node.names) == gq.__all__
    assert all(getattr(gq, name).__name__ == name for name in gq.__all__)
    assert set(gq.__all__) <= set(dir(gq))


def test_an_unknown_name_is_an_attribute_error():
    with pytest.raises(AttributeError, match="overflow"):
        gq.overflow  # noqa: B018


def test_importing_the_package_imports_no_library():
    subprocess.run([sys.executable, "-c", "import sys, gqsim; assert 'numpy' not in sys.modules"], check=True)
