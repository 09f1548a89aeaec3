"""The parts of the dashboard. Needs the `dashboard` extra: marimo and Altair."""

import io
from collections.abc import Callable, Iterable
from functools import partial
from html import escape
from itertools import chain, repeat
from pathlib import Path
from typing import Any, Literal, cast

import altair as alt
import marimo as mo
import pandas as pd

from hsray.analysis.labels import cell_name
from hsray.analysis.plots import style
from hsray.analysis.plots.designs import binarized_trial
from hsray.analysis.plots.pictures import design_of
from hsray.analysis.report.listings import Listing
from hsray.analysis.scores import cell_labels, eligible_scores
from hsray.analysis.view import SweepView
from hsray.fabrication.exchange import touchstone_suffix, touchstone_text
from hsray.ranking import RESCORED
from hsray.store.layout import MANIFEST
from hsray.store.showcase import gds_of

_TEXT_STYLES = {
    "h1": "font-size: 1.6rem; font-weight: 700; margin-top: 0.8rem",
    "h2": "font-size: 1.2rem; font-weight: 600; margin-top: 1.2rem",
    "p": "",
    "small": "font-size: 0.85rem; opacity: 0.7",
}
_TABLE_CELL = f"padding: 4px 6px; border-bottom: 1px solid {style.FAINT}; vertical-align: bottom"
_NOTICE_COLORS = {"info": style.BLUE, "warn": style.ORANGE, "danger": style.VERMILION}
_SHAPES = ["circle", "square", "triangle-up", "diamond", "triangle-down", "cross", "triangle-left"]


def find_sweeps(location: str) -> dict[str, str]:
    """By name: the sweep at a folder or URI, or else those up to two levels below the folder."""
    if "://" in location:
        return {location: location}
    root = Path(location).expanduser()
    if (root / MANIFEST).is_file():
        return {root.resolve().name: str(root)}
    found = sorted([*root.glob(f"*/{MANIFEST}"), *root.glob(f"*/*/{MANIFEST}")])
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
    view: SweepView, trials: pd.DataFrame, on_pick: Callable[[str], None]
) -> mo.ui.table:
    """Best first, and sortable by any column."""
    scale = view.quantity.scale
    rows = pd.DataFrame(
        {
            "Rank": range(1, len(trials) + 1),
            "Trial": trials["trial_id"],
            "Cell": trials["cell"].map(cell_name),
            "Seed": trials["seed"],
            "After": trials["after"] * scale,
            "Before": trials["before"] * scale,
            "Usable": trials["eligible"].map({True: "yes", False: "no"}),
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
        on_change=picked,
        format_mapping=cast(Any, digits),
        show_column_summaries=False,
        show_data_types=False,
        show_download=False,
    )


def downloads(view: SweepView, trial_id: str) -> mo.Html:
    """The files are made on a click, as S-parameters take a solve for each port."""
    results, problem, buttons = view.results, view.problem(trial_id), []
    if pd.notna(view.trials.set_index("trial_id").loc[trial_id].get("min_width_nm")):
        gds = partial(gds_of, results, trial_id)
        buttons.append(mo.download(gds, f"{trial_id}.gds", "application/octet-stream", label="GDS"))
    if problem and "spectrum" in problem.views:
        name = trial_id + touchstone_suffix(problem)

        def touchstone() -> bytes:
            return touchstone_text(problem, design_of(view, trial_id, binarized=True)).encode()

        buttons.append(mo.download(touchstone, name, "text/plain", label="Touchstone"))
    return mo.hstack(buttons, justify="start")


def trial_panel(view: SweepView, trial_id: str) -> mo.Html:
    """A trial at half the page's width: its design, its field or far field, and its figures."""
    trial, png = view.trials.set_index("trial_id", drop=False).loc[trial_id], io.BytesIO()
    with style.styled():
        binarized_trial(view, trial).savefig(png, format="png")
    metrics = view.binary_metrics(trial)
    problem = view.problem(trial_id)
    names = [p + name for name in (problem.merits if problem else ["loss"]) for p in ("", RESCORED)]
    values = {name: metrics[name] for name in names if name in metrics}
    values |= trial.reindex(["min_width_nm", "min_spacing_nm"]).dropna().to_dict()
    rows = [
        {"After binarization": view.quantity_of(name).name, "": view.quantity_of(name).text(value)}
        for name, value in values.items()
    ]
    picture = mo.image(png.getvalue(), alt=f"The design of {trial_id}", width="100%")
    return mo.vstack([picture, table(Listing("", "", "", rows))])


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
