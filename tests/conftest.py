import os
import signal
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import settings

from hsray.cli import main
from tests import tools
from tests.browser import app, visit  # noqa: F401

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")
# A shell's background job ignores Ctrl-C, and so would the commands that the tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    seen = Counter()
    for item in items:
        if marker := item.get_closest_marker("slow_after"):
            seen[item.function] += 1
            if seen[item.function] > marker.args[0]:
                item.add_marker(pytest.mark.slow)
    # Files that start servers take longest. Last in the queue, they would leave a core idle.
    items.sort(key=lambda item: item.path.parent.name not in ("cluster", "manual", "sweep"))


@pytest.fixture(scope="session")
def reference_dir():
    """Published designs and independent answers, which are kept outside the project."""
    folder = os.environ.get("HSRAY_REFERENCE_DIR")
    if not folder or not Path(folder).is_dir():
        tools.lacking("HSRAY_REFERENCE_DIR does not name the folder of reference data")
    return Path(folder)


@pytest.fixture(autouse=True)
def no_outside_services(monkeypatch):
    for name in ("MLFLOW_TRACKING_URI", "RAY_ADDRESS", "RAY_API_SERVER_ADDRESS"):
        monkeypatch.delenv(name, raising=False)


class Outcome(NamedTuple):
    code: int
    out: str
    err: str


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs a command in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as ending:
            main([str(argument) for argument in arguments])
        return Outcome(ending.value.code, *capsys.readouterr())

    return run
