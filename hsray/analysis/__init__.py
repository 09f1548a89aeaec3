"""Tables, figures and the report of a sweep. Each function takes what `hsray.load` returns.

The names in `__all__` are the public interface. They load on first use, so that a table costs
no matplotlib.
"""

from typing import TYPE_CHECKING

import lazy_loader

# Editors and type checkers cannot see through the lazy loader.
if TYPE_CHECKING:
    from hsray.analysis.plots import figures as figures
    from hsray.analysis.plots import trial_figure as trial_figure
    from hsray.analysis.report import write_report as write_report
    from hsray.analysis.sphere import distances as distances
    from hsray.analysis.sphere import distinct_best as distinct_best
    from hsray.analysis.sphere import families as families
    from hsray.analysis.sphere import path_lengths as path_lengths
    from hsray.analysis.tables import best_of_k as best_of_k
    from hsray.analysis.tables import compare as compare
    from hsray.analysis.tables import summarize as summarize

__getattr__, __dir__, __all__ = lazy_loader.attach(
    __name__,
    submod_attrs={
        "plots": ["figures", "trial_figure"],
        "report": ["write_report"],
        "sphere": ["distances", "distinct_best", "families", "path_lengths"],
        "tables": ["best_of_k", "compare", "summarize"],
    },
)
