"""The dashboard's interactive charts, each of which plots one score against another."""

from typing import Any

import altair as alt
import marimo as mo
import pandas as pd

from hsray.analysis.labels import cell_name
from hsray.analysis.plots import style
from hsray.analysis.scored_trials import cell_labels, eligible_scores
from hsray.analysis.view import SweepView

_SHAPES = ["circle", "square", "triangle-up", "diamond", "triangle-down", "cross", "triangle-left"]


def before_after(view: SweepView, trials: pd.DataFrame) -> mo.ui.altair_chart:
    """Plot each trial's score after binarization against its score before.

    The mark of a design that breaks the feature rule is hollow.

    Args:
        view: The sweep.
        trials: The rows of `view.finished` to plot.

    Returns:
        The chart. A click on a mark puts its id in the list `selections["click"]["trial_id"]`.
    """
    quantity = view.quantity
    marks = trials[["trial_id", "seed"]].assign(
        cell=trials["cell"].map(cell_name),
        before=trials["before"] * quantity.scale,
        after=trials["after"] * quantity.scale,
        design=trials["infeasible"].map({False: "usable", True: "breaks the feature rule"}),
    )

    # The scales cover all cells, so that a cell keeps its colour and shape when others are hidden.
    names = [cell_name(label) for label in cell_labels(view.finished)]
    colors = alt.Scale(domain=names, range=[style.color(index) for index in range(len(names))])
    shapes = alt.Scale(domain=names, range=_SHAPES)
    plotted_names = set(marks["cell"])
    legend = alt.Legend(
        title=None,
        labelLimit=320,
        labelFontSize=12,
        values=[name for name in names if name in plotted_names],
        symbolStrokeWidth=0,
    )

    click = alt.selection_point(name="click", fields=["trial_id"], toggle=False, empty=False)
    # The plain wheel is left to scroll the page.
    zoom = alt.selection_interval(name="zoom", bind="scales", zoom="wheel![event.ctrlKey]")
    is_usable = alt.datum.design == "usable"
    breaks_rule = alt.datum.design != "usable"
    size = alt.when(click).then(alt.value(220)).otherwise(alt.value(70))
    fill_opacity = alt.when(is_usable).then(alt.value(1)).otherwise(alt.value(0.1))
    stroke_width = (
        alt.when(click)
        .then(alt.value(2))
        .when(breaks_rule)
        .then(alt.value(1))
        .otherwise(alt.value(0))
    )

    scale = _axis_scale(view, marks[["before", "after"]])
    dots = alt.Chart(marks).mark_point(filled=True, cursor="pointer")
    dots = dots.encode(
        x=alt.X("before:Q", title=quantity.axis("before binarization"), scale=scale),
        y=alt.Y("after:Q", title=quantity.axis("after"), scale=scale),
        color=alt.Color("cell:N", scale=colors, legend=legend),
        shape=alt.Shape("cell:N", scale=shapes, legend=legend),
        size=size,
        stroke=alt.value(style.INK),
        strokeWidth=stroke_width,
        fillOpacity=fill_opacity,
        tooltip=["cell:N", "seed:O", *_score_tooltips("before", "after"), "design:N", "trial_id:N"],
    )
    dots = dots.add_params(click, zoom)
    return _as_widget(_diagonal(marks, "before") + dots, height_px=380)


def seed_by_seed(
    view: SweepView, cells: tuple[pd.DataFrame, pd.DataFrame], names: tuple[str, str]
) -> mo.ui.altair_chart:
    """Plot each seed's score in the first cell against its score in the second.

    Args:
        view: The sweep whose score is plotted.
        cells: The finished trials of the two cells. A seed must be eligible in both to be shown.
        names: What the axes call the two cells.
    """
    first_trials, second_trials = cells
    first_name, second_name = names
    scores = {
        "first": eligible_scores(first_trials.set_index("seed")),
        "second": eligible_scores(second_trials.set_index("seed")),
    }
    pairs = pd.DataFrame(scores).dropna() * view.quantity.scale
    marks = pairs.reset_index()

    scale = _axis_scale(view, pairs)
    score_title = view.quantity.axis("after binarization")
    dots = alt.Chart(marks).mark_circle(size=70, color=style.BLUE)
    dots = dots.encode(
        x=alt.X("second:Q", title=[second_name, score_title], scale=scale),
        y=alt.Y("first:Q", title=[first_name, score_title], scale=scale),
        tooltip=["seed:O", *_score_tooltips("first", "second")],
    )
    return _as_widget(_diagonal(marks, "second") + dots, height_px=320)


def _score_tooltips(*fields: str) -> list[alt.Tooltip]:
    return [alt.Tooltip(f"{field}:Q", format=".4~g") for field in fields]


def _axis_scale(view: SweepView, scores: pd.DataFrame) -> alt.Scale:
    """Return the scale of both axes. It is logarithmic for positive losses that span decades."""
    values = scores.to_numpy(float)
    is_a_loss = not view.score.maximize
    allows_logarithm = not (values <= 0).any()
    scale_type: Any = "linear"
    if is_a_loss and allows_logarithm and style.spans_decades(values):
        scale_type = "log"
    return alt.Scale(type=scale_type, zero=False, nice=False, padding=14)


def _diagonal(marks: pd.DataFrame, field: str) -> alt.Chart:
    """Return the dashed line on which both scores are equal, over the range of one field."""
    line = alt.Chart(marks).mark_line(color=style.GRAY, strokeDash=[4, 4], strokeWidth=1)
    return line.encode(x=f"{field}:Q", y=f"{field}:Q")


def _as_widget(chart: Any, height_px: int) -> mo.ui.altair_chart:
    """Size and style a chart, and wrap it for marimo without marimo's own selections."""
    options = {"embedOptions": {"renderer": "svg", "actions": False}}
    chart = chart.properties(height=height_px, width="container", usermeta=options)
    chart = chart.configure_view(stroke=None)
    chart = chart.configure_axis(
        gridColor=style.FAINT,
        labelFontSize=11,
        titleFontSize=12,
        titleFontWeight="normal",
        tickCount=6,
    )
    return mo.ui.altair_chart(chart, chart_selection=False, legend_selection=False)
