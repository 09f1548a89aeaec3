"""The parts of the dashboard that show trials: their table, and one trial's figures and files."""

import io
from collections.abc import Callable
from functools import partial
from typing import Any, cast

import marimo as mo
import pandas as pd
from matplotlib.figure import Figure

from hsray.analysis.labels import cell_name, typeset
from hsray.analysis.plots import device, style, trial_figure
from hsray.analysis.plots.trial_figures import binarized_trial
from hsray.analysis.report.listings import Listing
from hsray.analysis.view import SweepView
from hsray.analysis.widgets import NoticeKind, notice, table, text
from hsray.errors import InputError, SolverError
from hsray.problems.columns import BINARIZED, MET, MISSED, RESCORED, UNDECIDED
from hsray.problems.waveguide.s_parameter_file import touchstone_suffix, touchstone_text
from hsray.results.mirror.showcase import gds_of
from hsray.results.state import fate_of
from hsray.scoring.verdict import HEADINGS, Verdict

_MOST_PAGE_ROWS = 200
_VERDICT_NOTICES: dict[str, NoticeKind] = {MET: "info", UNDECIDED: "warn", MISSED: "danger"}


def trial_table(
    view: SweepView, trials: pd.DataFrame, shown_id: str, on_pick: Callable[[str], None]
) -> mo.ui.table:
    """Make a table of trials, which can be sorted by any column and in which one can be picked.

    Args:
        view: The sweep.
        trials: Rows of `view.finished`, best first.
        shown_id: The trial that the page shows. Its row is ticked.
        on_pick: Called with a trial's id when the user ticks its row.
    """
    scale = view.quantity.scale
    rows = pd.DataFrame(
        {
            "Rank": range(1, len(trials) + 1),
            "Trial": trials["trial_id"],
            "Cell": trials["cell"].map(cell_name),
            "Seed": trials["seed"],
            "After": trials["after"] * scale,
            "Before": trials["before"] * scale,
            "Outcome": [fate_of(trial) for trial in trials.to_dict("records")],
            "Warnings": trials["warnings"].map(_warning_count),
        }
    )

    def on_change(ticked_rows: Any) -> None:
        for trial_id in ticked_rows["Trial"]:
            on_pick(trial_id)

    def score_text(scaled_score: float) -> str:
        return view.quantity.number(scaled_score / scale)

    return mo.ui.table(
        rows.reset_index(drop=True),
        selection="single",
        # A new table opens on its first page, and the ticked row should be on that.
        page_size=min(len(rows), _MOST_PAGE_ROWS),
        max_height=420,
        initial_selection=[list(trials["trial_id"]).index(shown_id)],
        on_change=on_change,
        format_mapping=cast(Any, {"After": score_text, "Before": score_text}),
        show_column_summaries=False,
        show_data_types=False,
        show_download=False,
    )


def trial_details(view: SweepView, trial_id: str) -> mo.Html:
    """Show a trial in full: its verdict and warnings, its figures, and its files.

    This takes seconds, as the field is solved. If that fails, the error is shown in its place.
    """
    assessment = view.assessment(trial_id)
    problem = view.problem(trial_id)
    parts = [text(f"Trial {trial_id}", "h2"), *_verdict_parts(assessment.verdict)]
    parts += [notice(line, "warn") for line in assessment.warnings]
    if problem is not None:
        remarks = problem.remarks(BINARIZED.metrics(assessment.metrics))
        parts += [notice(remark) for remark in remarks]

    try:
        parts.append(_picture(trial_figure(view.results, trial_id), "Its design, field and curves"))
    except (InputError, SolverError) as error:
        return mo.vstack([*parts, notice(error, "danger")])
    if assessment.tolerance and problem is not None:
        parts.append(_picture(device.spectrum(view, trial_id), "Its spectrum over the corners"))
    if device.has_a_margin_map(view, trial_id):
        margin_map = device.margins(view, trial_id)
        parts.append(_picture(margin_map, "Its margin over the process", width="70%"))
    return mo.vstack([*parts, _downloads(view, trial_id)])


def trial_panel(view: SweepView, trial_id: str) -> mo.Html:
    """Show a trial at half the page's width: its design, its field or far field, and its scores."""
    trial = _row_of(view, trial_id)
    try:
        with style.styled():
            picture = _picture(binarized_trial(view, trial), f"The design of {trial_id}")
    except (InputError, SolverError) as error:
        return notice(error, "danger")
    assessment = view.assessment(trial_id)
    warnings = [notice(line, "warn") for line in assessment.warnings]
    merits = _merit_table(view, trial)
    return mo.vstack([picture, *_verdict_parts(assessment.verdict), merits, *warnings])


def _row_of(view: SweepView, trial_id: str) -> pd.Series:
    return view.trials.set_index("trial_id", drop=False).loc[trial_id]


def _warning_count(warnings: object) -> int:
    """Count the warnings in one entry of the trials table, which has one to a line or is null."""
    if not isinstance(warnings, str):
        return 0
    return len(warnings.splitlines())


def _verdict_parts(verdict: Verdict) -> list[mo.Html]:
    """Show a verdict's headline and its table. A problem that asks for nothing has neither."""
    rows = []
    for row in verdict.rows():
        texts = [typeset(entry) for entry in row]
        rows.append(dict(zip(HEADINGS, texts, strict=True)))
    if not rows:
        return []
    caption = ""
    if verdict.model:
        caption = f"Solved by: {verdict.model}"
    return [
        notice(verdict.headline, _VERDICT_NOTICES[verdict.word]),
        table(Listing(section="", title="", caption=caption, rows=rows)),
    ]


def _merit_table(view: SweepView, trial: pd.Series) -> mo.Html:
    """Tabulate a trial's merits after binarization, their re-scores, and its smallest features."""
    metrics = view.binary_metrics(trial)
    problem = view.problem(trial["trial_id"])
    merits = ["loss"]
    if problem is not None:
        merits = list(problem.merits)

    values = {}
    for merit in merits:
        for name in (merit, RESCORED.column(merit)):
            if name in metrics:
                values[name] = metrics[name]
    sizes_nm = trial.reindex(["min_width_nm", "min_spacing_nm"]).dropna()
    values |= sizes_nm.to_dict()

    rows = []
    for name, value in values.items():
        quantity = view.quantity_of(name)
        rows.append({"After binarization": quantity.name, "": quantity.text(value)})
    return table(Listing(section="", title="", caption="", rows=rows))


def _picture(figure: Figure, description: str, width: str = "100%") -> mo.Html:
    png = io.BytesIO()
    figure.savefig(png, format="png")
    return mo.image(png.getvalue(), alt=description, width=width)


def _downloads(view: SweepView, trial_id: str) -> mo.Html:
    """Show a button for each of a trial's files.

    The files are made on a click, as S-parameters take a solve for each port.
    """
    buttons = []
    has_a_layout = pd.notna(_row_of(view, trial_id).get("min_width_nm"))
    if view.results.verdict(trial_id).breaks_its_rule:
        buttons.append(text("Its layout breaks its rule. See hsray export --allow-violations."))
    elif has_a_layout:
        make_gds = partial(gds_of, view.results, trial_id)
        buttons.append(_download("GDS", make_gds, f"{trial_id}.gds", "application/octet-stream"))

    problem = view.problem(trial_id)
    if problem is not None and "spectrum" in problem.views:

        def make_touchstone() -> bytes:
            return touchstone_text(problem, view.design(trial_id, binarized=True)).encode()

        file_name = trial_id + touchstone_suffix(problem)
        buttons.append(_download("Touchstone", make_touchstone, file_name, "text/plain"))
    return mo.hstack(buttons, justify="start")


def _download(label: str, make_file: Callable[[], Any], file_name: str, media_type: str) -> mo.Html:
    # A download that is made on a click is a link with no address, which Tab would skip. It does
    # stop at a button inside the link.
    return mo.download(make_file, file_name, media_type, label=f"<button>{label}</button>")
