"""The benchmarks and tools that the manual names still find what they use of hsray."""

from importlib import import_module
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
# These import nlopt or Meep, which the tests do not install.
NEED_MORE = {"feature_methods", "meep_free_form"}
SCRIPTS = [
    f"{folder}.{path.stem}"
    for folder in ("benchmarks", "tools")
    for path in sorted((ROOT / folder).glob("[a-z]*.py"))
    if path.stem not in NEED_MORE
]


@pytest.mark.parametrize("script", SCRIPTS)
def test_a_script_imports(script):
    assert Path(import_module(script).__file__).is_relative_to(ROOT)
