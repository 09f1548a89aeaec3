"""The contributors' page names files and functions that exist."""

import re
from functools import reduce
from importlib import import_module
from pathlib import Path

import hsray

SOURCE = Path(hsray.__file__).parent
PAGE = (Path(__file__).parents[2] / "docs/contributing.md").read_text(encoding="utf-8")


def test_every_file_that_it_names_exists():
    paths = set(re.findall(r"`((?!tests/)\w+/[\w/]+\.py)`", PAGE))
    assert len(paths) > 25
    assert [path for path in paths if not (SOURCE / path).exists()] == []


def test_every_step_of_the_job_is_a_function_of_its_file():
    steps = re.findall(r"\| `([\w.]+)` \| `([\w/]+)\.py` \|", PAGE)
    assert len(steps) > 15
    for name, path in steps:
        module = import_module("hsray." + path.replace("/", "."))
        assert reduce(getattr, name.split("."), module).__module__ == module.__name__


def test_it_lists_every_package():
    packages = {path.parent.name for path in SOURCE.glob("*/__init__.py")}
    assert set(re.findall(r"(?m)^\| `(\w+)` \| ", PAGE.partition("## Ten files")[0])) == packages
