"""A sweep's figures, as matplotlib figures.

`catalog` lists the figures of a sweep, and is the place to start reading. A function whose name
starts with `draw_` draws into axes that it is given; the others that draw return a new figure.
"""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

from matplotlib.figure import Figure

from hsray.analysis.plots import style, trial_figures
from hsray.analysis.plots.catalog import catalog
from hsray.analysis.view import SweepView
from hsray.errors import InputError
from hsray.results.reading_results import stages_of
from hsray.support.validation import suggest

if TYPE_CHECKING:
    from hsray.results import Results


def figures(results: "Results") -> Mapping[str, Figure]:
    """Return the report's figures.

    Args:
        results: A sweep, as `hsray.load` returns it.

    Returns:
        The figures by name. Each is drawn when it is looked up.
    """
    return _LazyFigures(SweepView(results))


def trial_figure(results: "Results", trial_id: str | None = None) -> Figure:
    """Draw one trial: its design before and after binarization, and its curves.

    Args:
        results: A sweep, as `hsray.load` returns it.
        trial_id: A trial of any stage; by default the best.

    Returns:
        A matplotlib figure.
    """
    if results.stage_count > 1:
        stages = stages_of(results)
        if trial_id in stages:
            results = results.of_stage(stages[trial_id])
    view = SweepView(results)

    if trial_id is None:
        candidates = view.eligible
        if candidates.empty:
            raise InputError(
                "trial_id: this sweep has no finished, feasible trial to pick; name one."
            )
    else:
        candidates = view.trials[view.trials["trial_id"] == trial_id]
        if candidates.empty:
            raise InputError(f"trial_id: this sweep has no trial {trial_id!r}.")
    with style.styled():
        return trial_figures.one_trial(view, candidates.iloc[0])


class _LazyFigures(Mapping[str, Figure]):
    """A sweep's figures by name, which draws a figure anew each time that it is looked up."""

    def __init__(self, view: SweepView) -> None:
        self._view = view
        self._plots = {plot.name: plot for plot in catalog(view)}

    def __getitem__(self, name: str) -> Figure:
        if name not in self:
            raise KeyError(f"this sweep has no figure {name!r}. {suggest(str(name), list(self))}")
        return self._plots[name].figure(self._view)

    def __contains__(self, name: object) -> bool:
        return name in self._plots

    def __iter__(self) -> Iterator[str]:
        return iter(self._plots)

    def __len__(self) -> int:
        return len(self._plots)

    def __repr__(self) -> str:
        return f"<figures: {', '.join(self)}>"
