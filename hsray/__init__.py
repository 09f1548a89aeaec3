"""Hypersphere optimization sweeps for photonic inverse design.

The names in `__all__` are the public interface. They load on first use, so that `import hsray`
costs neither torch, Ray nor MLflow.
"""

import lazy_loader

__getattr__, __dir__, _ = lazy_loader.attach(
    __name__,
    submodules=["analysis"],
    submod_attrs={
        "analysis.design_score": ["score"],
        "analysis.mode_table": ["modes"],
        "errors": ["InputError", "SolverError"],
        "export.component": ["to_gdsfactory"],
        "export.handing_over": ["handover"],
        "geometry.projection": ["hypersphere", "hypercube"],
        "problems.conformance": ["check_problem"],
        "problems.design_files": ["read_design"],
        "problems.registry": ["make_problem"],
        "results": ["load"],
        "support.installed_version": ["__version__"],
        "sweep": ["run"],
        "sweep.planning.preview": ["plan"],
        "sweep.single_run": ["optimize"],
    },
)

# The reference page lists them in this order.
__all__ = [
    "InputError",
    "SolverError",
    "hypersphere",
    "hypercube",
    "make_problem",
    "check_problem",
    "modes",
    "optimize",
    "read_design",
    "to_gdsfactory",
    "plan",
    "run",
    "load",
    "score",
    "handover",
]
