"""Tables, figures and the report of a sweep. Each function takes what `hsray.load` returns.

The names in `__all__` are the public interface. They load on first use, so that a table costs
no matplotlib.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hsray.analysis.plots import figures, trial_figure
    from hsray.analysis.report import write_report
    from hsray.analysis.sphere import distances, distinct_best, families, path_lengths
    from hsray.analysis.tables import best_of_k, compare, summarize

__all__ = [
    "best_of_k",
    "compare",
    "distances",
    "distinct_best",
    "families",
    "figures",
    "path_lengths",
    "summarize",
    "trial_figure",
    "write_report",
]


def __getattr__(name: str) -> Any:
    if name in __all__:
        for home in ("tables", "sphere", "plots", "report"):
            module = import_module(f"{__name__}.{home}")
            if hasattr(module, name):
                return getattr(module, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
