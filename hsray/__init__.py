"""Hypersphere optimization sweeps for photonic inverse design.

The names in `__all__` are the public interface. They load on first use, so that `import hsray`
costs neither torch, Ray nor MLflow.
"""

from importlib import import_module
from typing import Any

_HOMES = {
    "InputError": "hsray.errors",
    "SolverError": "hsray.errors",
    "hypersphere": "hsray.geometry.projection",
    "hypercube": "hsray.geometry.projection",
    "make_problem": "hsray.problems.registry",
    "check_problem": "hsray.problems.conformance",
    "modes": "hsray.analysis.mode_table",
    "optimize": "hsray.sweep.single_run",
    "read_design": "hsray.problems.design_files",
    "to_gdsfactory": "hsray.export.component",
    "run": "hsray.sweep",
    "load": "hsray.results",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("hsray.support.revision").package_version()
    if name == "analysis":
        return import_module("hsray.analysis")
    if name in _HOMES:
        return getattr(import_module(_HOMES[name]), name)
    raise AttributeError(f"module 'hsray' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "analysis", "__version__"]
