import os
import signal
from pathlib import Path

import pytest
from hypothesis import settings

from tests import tools

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")
# A shell's background job ignores Ctrl-C, and so would the commands that the tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def reference_dir():
    """Published designs and independent answers, which are kept outside the project."""
    folder = os.environ.get("HSRAY_REFERENCE_DIR")
    if not folder or not Path(folder).is_dir():
        tools.lacking("HSRAY_REFERENCE_DIR does not name the folder of reference data")
    return Path(folder)
