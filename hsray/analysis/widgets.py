"""The parts of the dashboard. Needs the `dashboard` extra: marimo and Altair."""

import io
import os
from collections.abc import Callable, Iterable
from functools import partial
from html import escape
from itertools import chain, repeat
from typing import Any, Literal, cast

import altair as alt
import marimo as mo
import pandas as pd
from matplotlib.figure import Figure

from hsray.analysis.labels import cell_name, typeset
from hsray.analysis.plots import device, style, trial_figure
from hsray.analysis.plots.trial_figures import binarized_trial
from hsray.analysis.report.listings import Listing
from hsray.analysis.scored_trials import cell_labels, eligible_scores
from hsray.analysis.view import SweepView
from hsray.errors import InputError, SolverError
from hsray.formats.text import user_path
from hsray.problems.columns import BINARIZED, MET, MISSED, RESCORED, UNDECIDED, Condition
from hsray.problems.waveguide.s_parameter_file import touchstone_suffix, touchstone_text
from hsray.results.contents import MANIFEST
from hsray.results.mirror.showcase import gds_of
from hsray.results.state import fate_of
from hsray.scoring.verdict import HEADINGS, Verdict

_TEXT_STYLES = {
    "h1": "font-size: 1.6rem; font-weight: 700; margin-top: 0.8rem",
    "h2": "font-size: 1.2rem; font-weight: 600; margin-top: 1.2rem",
    "p": "",
    "small": "font-size: 0.85rem; opacity: 0.7",
}
_TABLE_CELL = f"padding: 4px 6px; border-bottom: 1px solid {style.FAINT}; vertical-align: bottom"
_MOST_PAGE_ROWS = 200
_NOTICE_COLORS = {"info": style.BLUE, "warn": style.ORANGE, "danger": style.VERMILION}
_VERDICT_NOTICES: dict[str, Literal["info", "warn", "danger"]] = {
    MET: "info",
    UNDECIDED: "warn",
    MISSED: "danger",
}
# What a device is for, as against how it is solved or optimized.
_DEFINING_KEYS = ("ports", "windows", "target_orders", "reflected_orders")
_SHAPES = ["circle", "square", "triangle-up", "diamond", "triangle-down", "cross", "triangle-left"]


def find_sweeps(location: str) -> dict[str, str]:
    """By name: the sweep at a folder or URI, or else those up to two levels below the folder."""
    if "://" in location:
        return {location: location}
    root = user_path(location)
    if os.path.isfile(root / MANIFEST):
        return {root.resolve().name: str(root)}
    try:
        found = sorted([*root.glob(f"*/{MANIFEST}"), *root.glob(f"*/*/{MANIFEST}")])
    except (OSError, ValueError):
        return {}
    return {str(path.parent.relative_to(root)): str(path.parent) for path in found}


def text(words: object, tag: str = "p", look: str = "") -> mo.Html:
    """Names and errors come from users' files, so they never pass through Markdown."""
    css = f"white-space: pre-wrap; overflow-wrap: anywhere; {look or _TEXT_STYLES[tag]}"
    return mo.Html(f'<{tag} style="{css}">{escape(str(words))}</{tag}>')


def notice(words: object, kind: Literal["info", "warn", "danger"] = "info") -> mo.Html:
    color = _NOTICE_COLORS[kind]
    box = f"padding: 6px 12px; border-left: 3px solid {color}; background: {color}14"
    return text(words, look=f"{box}; font-size: 0.9rem")


def table(listing: Listing) -> mo.Html:
    """Plain HTML, as marimo's own table would cut off the last columns."""

    def row(tag: str, entries: Iterable[str]) -> str:
        sides = chain(["left"], repeat("right; white-space: nowrap" if tag == "td" else "right"))
        cells = (
            f'<{tag} style="{_TABLE_CELL}; text-align: {side}">{escape(entry)}</{tag}>'
            for entry, side in zip(entries, sides, strict=False)
        )
        return f"<tr>{''.join(cells)}</tr>"

    if not listing.rows:
        return mo.Html("")
    rows = [row("th", listing.rows[0]), *(row("td", each.values()) for each in listing.rows)]
    grid = f'<table style="width: 100%; font-size: 0.88rem">{"".join(rows)}</table>'
    box = mo.Html(f'<div style="overflow: auto; max-height: 420px">{grid}</div>')
    return mo.vstack([box, text(listing.caption, "small")])


def trial_table(
    view: SweepView, trials: pd.DataFrame, shown_id: str, on_pick: Callable[[str], None]
) -> mo.ui.table:
    """Best first, and sortable by any column. The row of the trial that is shown is ticked."""
    scale = view.quantity.scale
    rows = pd.DataFrame(
        {
            "Rank": range(1, len(trials) + 1),
            "Trial": trials["trial_id"],
            "Cell": trials["cell"].map(cell_name),
            "Seed": trials["seed"],
            "After": trials["after"] * scale,
            "Before": trials["before"] * scale,
            "Outcome": [*map(fate_of, trials.to_dict("records"))],
            "Warnings": trials["warnings"].map(
                lambda w: len(w.splitlines()) if isinstance(w, str) else 0
            ),
        }
    )

    def picked(chosen: Any) -> None:
        for trial_id in chosen["Trial"]:
            on_pick(trial_id)

    digits = dict.fromkeys(("After", "Before"), lambda value: view.quantity.number(value / scale))
    return mo.ui.table(
        rows.reset_index(drop=True),
        selection="single",
        # A new table opens on its first page, and the ticked row should be on that.
        page_size=min(len(rows), _MOST_PAGE_ROWS),
        max_height=420,
        initial_selection=[list(trials["trial_id"]).index(shown_id)],
        on_change=picked,
        format_mapping=cast(Any, digits),
        show_column_summaries=False,
        show_data_types=False,
        show_download=False,
    )


def verdict_parts(verdict: Verdict) -> list[mo.Html]:
    """Show a verdict's headline and its table. A problem that asks for nothing has neither."""
    if not (rows := verdict.rows()):
        return []
    listed = [dict(zip(HEADINGS, map(typeset, row), strict=True)) for row in rows]
    caption = f"Solved by: {verdict.model}" if verdict.model else ""
    kind = _VERDICT_NOTICES[verdict.word]
    return [notice(verdict.headline, kind), table(Listing("", "", caption, listed))]


def trial_details(view: SweepView, trial_id: str) -> mo.Html:
    """A trial's warnings, its design, field and curves, how it fares in the fab, and its files."""
    assessment = view.assessment(trial_id)
    parts = [text(f"Trial {trial_id}", "h2"), *verdict_parts(assessment.verdict)]
    parts += [notice(line, "warn") for line in assessment.warnings]
    if problem := view.problem(trial_id):
        parts += map(notice, problem.remarks(BINARIZED.metrics(assessment.metrics)))
    try:
        parts.append(_picture(trial_figure(view.results, trial_id), "Its design, field and curves"))
    except (InputError, SolverError) as error:
        return mo.vstack([*parts, notice(error, "danger")])
    if assessment.tolerance and view.problem(trial_id):
        parts.append(_picture(device.spectrum(view, trial_id), "Its spectrum over the corners"))
    if device.has_a_margin_map(view, trial_id):
        parts.append(_picture(device.margins(view, trial_id), "Its margin over the process", "70%"))
    return mo.vstack([*parts, _downloads(view, trial_id)])


def _picture(figure: Figure, description: str, width: str = "100%") -> mo.Html:
    figure.savefig(png := io.BytesIO(), format="png")
    return mo.image(png.getvalue(), alt=description, width=width)


def mismatch(view: SweepView, cell: str, rival: SweepView, rival_cell: str) -> str:
    """Why two cells' scores cannot be compared. Empty if they can."""
    if rival.score != view.score:
        return f"That sweep is judged by {rival.score.metric}, this one by {view.score.metric}."
    ours, theirs = (
        next(c["settings"]["problem"] for c in each.results.job["cells"] if c["label"] == label)
        for each, label in ((view, cell), (rival, rival_cell))
    )
    if ours["name"] != theirs["name"]:
        return f"These are different devices: {ours['name']} and {theirs['name']}."
    if rival is not view:
        for key in _DEFINING_KEYS:
            if _essence(ours.get(key)) != _essence(theirs.get(key)):
                return f"These are different devices: their {key} differ."
    return ""


def _essence(value: Any) -> Any:
    """Without the keys that one release stores and another does not."""
    if isinstance(value, list):
        return [_essence(item) for item in value]
    if isinstance(value, dict):
        return {key: value[key] for key in ("side", "mode", "port") if key in value}
    return value


def _downloads(view: SweepView, trial_id: str) -> mo.Html:
    """The files are made on a click, as S-parameters take a solve for each port."""
    results, problem, buttons = view.results, view.problem(trial_id), []
    if results.verdict(trial_id).breaks_its_rule:
        buttons.append(text("Its layout breaks its rule. See hsray export --allow-violations."))
    elif pd.notna(view.trials.set_index("trial_id").loc[trial_id].get("min_width_nm")):
        gds = partial(gds_of, results, trial_id)
        buttons.append(
            mo.download(
                gds, f"{trial_id}.gds", "application/octet-stream", label=_in_tab_order("GDS")
            )
        )
    if problem and "spectrum" in problem.views:
        name = trial_id + touchstone_suffix(problem)

        def touchstone() -> bytes:
            return touchstone_text(problem, view.design(trial_id, binarized=True)).encode()

        buttons.append(
            mo.download(touchstone, name, "text/plain", label=_in_tab_order("Touchstone"))
        )
    return mo.hstack(buttons, justify="start")


def _in_tab_order(label: str) -> str:
    """A download that is made on a click is a link with no address, which Tab would skip."""
    return f"<button>{label}</button>"


def trial_panel(view: SweepView, trial_id: str) -> mo.Html:
    """A trial at half the page's width: its design, its field or far field, and its figures."""
    trial, png = view.trials.set_index("trial_id", drop=False).loc[trial_id], io.BytesIO()
    try:
        with style.styled():
            binarized_trial(view, trial).savefig(png, format="png")
    except (InputError, SolverError) as error:
        return notice(error, "danger")
    metrics = view.binary_metrics(trial)
    problem = view.problem(trial_id)
    merits = problem.merits if problem else ("loss",)
    names = [each.column(name) for name in merits for each in (Condition(), RESCORED)]
    values = {name: metrics[name] for name in names if name in metrics}
    values |= trial.reindex(["min_width_nm", "min_spacing_nm"]).dropna().to_dict()
    rows = [
        {"After binarization": view.quantity_of(name).name, "": view.quantity_of(name).text(value)}
        for name, value in values.items()
    ]
    picture = mo.image(png.getvalue(), alt=f"The design of {trial_id}", width="100%")
    assessment = view.assessment(trial_id)
    warnings = [notice(line, "warn") for line in assessment.warnings]
    figures = table(Listing("", "", "", rows))
    return mo.vstack([picture, *verdict_parts(assessment.verdict), figures, *warnings])


def before_after(view: SweepView, trials: pd.DataFrame) -> mo.ui.altair_chart:
    """A mark per trial, hollow if it is infeasible. A click puts its id in `selections`."""
    quantity = view.quantity
    marks = trials[["trial_id", "seed"]].assign(
        cell=trials["cell"].map(cell_name),
        before=trials["before"] * quantity.scale,
        after=trials["after"] * quantity.scale,
        design=trials["infeasible"].map({False: "usable", True: "breaks the feature rule"}),
    )
    # A cell keeps its colour when others are hidden.
    names = [cell_name(label) for label in cell_labels(view.finished)]
    shown = [name for name in names if name in set(marks["cell"])]
    legend = alt.Legend(
        title=None, labelLimit=320, labelFontSize=12, values=shown, symbolStrokeWidth=0
    )
    colors = alt.Scale(domain=names, range=[style.color(index) for index in range(len(names))])
    click = alt.selection_point(name="click", fields=["trial_id"], toggle=False, empty=False)
    # The plain wheel is left to scroll the page.
    zoom = alt.selection_interval(name="zoom", bind="scales", zoom="wheel![event.ctrlKey]")
    scale = _scale(view, marks[["before", "after"]])
    dots = (
        alt.Chart(marks)
        .mark_point(filled=True, cursor="pointer")
        .encode(
            x=alt.X("before:Q", title=quantity.axis("before binarization"), scale=scale),
            y=alt.Y("after:Q", title=quantity.axis("after"), scale=scale),
            color=alt.Color("cell:N", scale=colors, legend=legend),
            shape=alt.Shape("cell:N", scale=alt.Scale(domain=names, range=_SHAPES), legend=legend),
            size=alt.when(click).then(alt.value(220)).otherwise(alt.value(70)),
            stroke=alt.value(style.INK),
            strokeWidth=alt.when(click)
            .then(alt.value(2))
            .when(alt.datum.design != "usable")
            .then(alt.value(1))
            .otherwise(alt.value(0)),
            fillOpacity=alt.when(alt.datum.design == "usable")
            .then(alt.value(1))
            .otherwise(alt.value(0.1)),
            tooltip=["cell:N", "seed:O", *_scores("before", "after"), "design:N", "trial_id:N"],
        )
        .add_params(click, zoom)
    )
    chart = _finished(_diagonal(marks, "before") + dots, 380)
    return mo.ui.altair_chart(chart, chart_selection=False, legend_selection=False)


def seed_by_seed(
    view: SweepView, cells: tuple[pd.DataFrame, pd.DataFrame], names: list[str]
) -> mo.ui.altair_chart:
    """Each seed's score in the first cell against its score in the second."""
    ours, theirs = (eligible_scores(cell.set_index("seed")) for cell in cells)
    pairs = pd.DataFrame({"first": ours, "second": theirs}).dropna() * view.quantity.scale
    scale, marks = _scale(view, pairs), pairs.reset_index()
    first, second = ([name, view.quantity.axis("after binarization")] for name in names)
    dots = (
        alt.Chart(marks)
        .mark_circle(size=70, color=style.BLUE)
        .encode(
            x=alt.X("second:Q", title=second, scale=scale),
            y=alt.Y("first:Q", title=first, scale=scale),
            tooltip=["seed:O", *_scores("first", "second")],
        )
    )
    chart = _finished(_diagonal(marks, "second") + dots, 320)
    return mo.ui.altair_chart(chart, chart_selection=False, legend_selection=False)


def _scores(*fields: str) -> list[alt.Tooltip]:
    return [alt.Tooltip(f"{field}:Q", format=".4~g") for field in fields]


def _scale(view: SweepView, values: pd.DataFrame) -> alt.Scale:
    shown = values.to_numpy(float)
    logarithmic = not view.score.maximize and style.spans_decades(shown) and not (shown <= 0).any()
    return alt.Scale(type="log" if logarithmic else "linear", zero=False, nice=False, padding=14)


def _diagonal(marks: pd.DataFrame, field: str) -> alt.Chart:
    line = alt.Chart(marks).mark_line(color=style.GRAY, strokeDash=[4, 4], strokeWidth=1)
    return line.encode(x=f"{field}:Q", y=f"{field}:Q")


def _finished(chart: Any, height_px: int) -> Any:
    options = {"embedOptions": {"renderer": "svg", "actions": False}}
    sized = chart.properties(height=height_px, width="container", usermeta=options)
    return sized.configure_view(stroke=None).configure_axis(
        gridColor=style.FAINT,
        labelFontSize=11,
        titleFontSize=12,
        titleFontWeight="normal",
        tickCount=6,
    )
