"""A sweep's figures, as matplotlib figures."""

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
    """The report's figures by name. Each is drawn when it is looked up."""
    return _Figures(SweepView(results))


def trial_figure(results: "Results", trial_id: str | None = None) -> Figure:
    """One trial, by default the best: its design before and after binarization, and its curves."""
    stages = stages_of(results) if results.stage_count > 1 else {}
    view = SweepView(results.of_stage(stages[trial_id]) if trial_id in stages else results)
    if trial_id is None and view.eligible.empty:
        raise InputError("trial_id: this sweep has no finished, feasible trial to pick; name one.")
    found = view.eligible if trial_id is None else view.trials[view.trials["trial_id"] == trial_id]
    if found.empty:
        raise InputError(f"trial_id: this sweep has no trial {trial_id!r}.")
    with style.styled():
        return trial_figures.one_trial(view, found.iloc[0])


class _Figures(Mapping[str, Figure]):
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
