"""The benchmarks and tools that the manual names still find what they use of hsray."""

import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]
# These import nlopt or Meep, which the tests do not install.
NEED_MORE = {"feature_methods", "meep_free_form", "meep_peer"}


def test_each_script_imports():
    modules = [
        f"{folder}.{path.stem}"
        for folder in ("benchmarks", "tools")
        for path in sorted((ROOT / folder).glob("[a-z]*.py"))
        if path.stem not in NEED_MORE
    ]
    # In a process of its own, because a benchmark may set threads or the environment.
    command = [sys.executable, "-c", f"import {', '.join(modules)}"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
