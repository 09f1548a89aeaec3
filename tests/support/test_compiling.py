"""The compiled kernels can be interrupted, and need no writable folder."""

import errno
import importlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import hsray

INTERRUPTED = """
import sys, threading, torch
from hsray.solvers.fdtd import step_kernels
from tests.wires import wire

run_tasks, calls = step_kernels.run_tasks, []

def interrupted(*arguments):
    if threading.current_thread() is threading.main_thread():
        calls.append(1)
        if len(calls) == int(sys.argv[1]):
            raise KeyboardInterrupt
    run_tasks(*arguments)

step_kernels.run_tasks = interrupted
torch.set_num_threads(2)
problem, design = wire(400)
try:
    problem.evaluate(design)
except KeyboardInterrupt:
    sys.exit(130)
"""
KERNEL = """
import numpy as np
from hsray.optimization.edges import brush
import hsray.solvers.fdtd.step_kernels, hsray.solvers.fdfd.frontal_kernels
print(brush.__file__, brush._touch_costs(np.ones((2, 1)), np.zeros((1, 1), int)).shape)
"""


@pytest.mark.slow_after(1)
@pytest.mark.parametrize("call", [1, 2], ids=["while it compiles", "once the others have started"])
def test_ctrl_c_leaves_no_thread_waiting(call):
    command = [sys.executable, "-c", INTERRUPTED, str(call)]
    assert subprocess.run(command, cwd=Path(__file__).parents[2], timeout=300).returncode == 130


@pytest.mark.parametrize("has_a_cache_folder", [True, False])
def test_an_install_needs_no_writable_folder(tmp_path, has_a_cache_folder):
    # A file where a folder should be stops even root.
    package = tmp_path / "hsray"
    shutil.copytree(Path(hsray.__file__).parent, package, ignore=shutil.ignore_patterns("__pyc*"))
    for init in package.rglob("__init__.py"):
        init.with_name("__pycache__").touch()
    nowhere = str(package / "__pycache__" / "home")
    cache = tmp_path / "cache"
    env = os.environ | {"HOME": nowhere, "XDG_CACHE_HOME": nowhere, "NUMBA_CACHE_DIR": ""}
    env["HSRAY_CACHE_DIR"] = str(cache) if has_a_cache_folder else nowhere
    done = subprocess.run(
        [sys.executable, "-c", KERNEL], cwd=tmp_path, env=env, capture_output=True, text=True
    )
    assert done.stdout.startswith(str(package)), done.stderr
    assert any(cache.rglob("*.nbi")) == has_a_cache_folder


def test_an_edit_of_what_a_kernel_is_built_from_reaches_it(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "outer.py").write_text(
        "import inner\nfrom hsray.support.compiling import compiler\n"
        "@compiler(inner.__file__)\ndef kernel(): return inner.VALUE\n"
    )
    for value in (1, 22):
        (tmp_path / "inner.py").write_text(f"VALUE = {value}")
        importlib.invalidate_caches()
        assert importlib.import_module("outer").kernel() == value
        del sys.modules["outer"], sys.modules["inner"]


@pytest.fixture
def kernel(tmp_path, monkeypatch):
    """Gives a kernel as a new process would find it, with its cache in `tmp_path`."""
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "doubling.py").write_text(
        "from hsray.support.compiling import compiler\n@compiler()\ndef kernel(x): return 2 * x\n"
    )

    def imported():
        sys.modules.pop("doubling", None)
        return importlib.import_module("doubling").kernel

    yield imported
    sys.modules.pop("doubling", None)


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_truncated_cache_is_compiled_again_and_mended(kernel, tmp_path, suffix):
    kernel()(1)
    (path,) = tmp_path.rglob(f"*.{suffix}")
    path.write_bytes(path.read_bytes()[:40])
    assert kernel()(4) == 8
    mended = kernel()
    assert mended(5) == 10 and mended.stats.cache_hits


def test_a_full_disk_does_not_stop_a_first_compile(kernel, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr("numba.core.caching.IndexDataCacheFile._save_data", full)
    assert kernel()(4) == 8


def test_each_kind_of_processor_has_its_own_files(kernel, monkeypatch):
    own = kernel().py_func.__qualname__
    monkeypatch.setattr("numba.config.CPU_FEATURES", "+sse2")
    assert kernel().py_func.__qualname__ != own
