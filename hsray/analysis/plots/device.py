"""The best design as a device: its layout, its field, and how it meets its targets."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch, Rectangle
from matplotlib.path import Path
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

from hsray.analysis.plots import pictures, style
from hsray.analysis.plots.spectra import spectra
from hsray.analysis.view import SweepView
from hsray.fabrication.gds import with_stubs
from hsray.fabrication.outline import Outline, as_outline
from hsray.problems.base import Problem, finest

_STUB_SHARE = 0.15
_MOST_NAMED_ORDERS = 25


def device(view: SweepView) -> Figure:
    trial_id = view.best["trial_id"]
    problem: Any = view.problem(trial_id)
    design = pictures.design_of(view, trial_id, binarized=True)
    figure, grid = style.panels(1, 2, 4.2)
    left, right = grid.flat
    draw_layout(left, problem, view.results.outline(trial_id) or as_outline(problem, design))
    if "field" in problem.views:
        wavelengths_nm = problem.settings.wavelengths_nm
        middle_nm = wavelengths_nm[len(wavelengths_nm) // 2]
        pictures.draw_field(right, problem, design, middle_nm)
        right.set_title(f"Field at {middle_nm:g} nm, from port {problem.settings.inputs[0] + 1}")
    else:
        _draw_orders(right, problem, design)
    return figure


def spectrum(view: SweepView) -> Figure:
    problem: Any = view.problem(view.best["trial_id"])
    metrics = view.binary_metrics(view.best)
    solved = problem.twin if "rescored_loss" in metrics and problem.twin else problem
    return spectra(problem.traces(finest(metrics)), solved.model)


def draw_layout(axes: Axes, problem: Problem, outline: Outline) -> None:
    """The polygons that `export` writes, with a scale bar and the ports' numbers."""
    size_um = np.divide(problem.size_nm, 1000)
    stub_nm = 1000 * _STUB_SHARE * size_um.max()
    region, ends_nm = with_stubs(problem, outline.within(problem), stub_nm)
    labels: dict[tuple[float, ...], str] = {}
    for number, end_nm in enumerate(ends_nm, start=1):
        place = tuple(0.55 * end_nm / 1000 + 0.45 * (end_nm / 1000).clip(0, size_um))
        labels[place] = f"{labels[place]}, {number}" if place in labels else str(number)
    rings = [ring * outline.unit_nm / 1000 for ring in Outline(region, outline.unit_nm).rings()]
    paths = [Path(np.vstack([ring, ring[:1]]), closed=True) for ring in rings]
    axes.add_patch(Rectangle((0, 0), *size_um, fc=pictures.VOID, ec=style.GRAY, lw=0.6))
    axes.add_patch(PathPatch(Path.make_compound_path(*paths), fc=style.INK, lw=0))
    for (x, y), label in labels.items():
        disc = {"boxstyle": "round,pad=0.25", "fc": style.BLUE, "lw": 0}
        axes.text(x, y, label, color="white", ha="center", va="center", bbox=disc)
    margin_um = stub_nm / 1000 * (1.05 if labels else 0.1)
    axes.set(xlim=(-margin_um, size_um[0] + margin_um), ylim=(-margin_um, size_um[1] + margin_um))
    axes.set_aspect("equal")
    axes.set_axis_off()
    decade = 10 ** np.floor(np.log10(size_um[0] / 3))
    bar_um = max(step * decade for step in (1, 2, 5) if step * decade <= size_um[0] / 3)
    text = f"{bar_um:g} µm" if bar_um >= 1 else f"{1000 * bar_um:g} nm"
    below = {"bbox_to_anchor": (0, 0), "bbox_transform": axes.transAxes}
    bar = AnchoredSizeBar(
        axes.transData,
        bar_um,
        text,
        "upper left",
        frameon=False,
        size_vertical=bar_um / 25,
        **below,
    )
    axes.add_artist(bar)
    what = "One period" if problem.periodic else "Design region"
    axes.set_title(f"{what}: {size_um[0]:.4g} × {size_um[1]:.4g} µm")


def _draw_orders(axes: Axes, problem: Any, design: np.ndarray) -> None:
    orders = problem.details(design)["orders"]
    powers = 100 * np.array([order["efficiency"] for order in orders])
    places = np.arange(len(orders))
    axes.bar(places, powers, color=style.BLUE, width=0.75, label="achieved")
    shares = problem.target_weights / len(orders)
    for total, color, label in (
        (100, style.GRAY, "its share of all the light"),
        (powers.sum(), style.VERMILION, "its share of what reaches the targets"),
    ):
        axes.hlines(total * shares, places - 0.5, places + 0.5, color, lw=1.2, label=label)
    named = places[:: -(-len(orders) // _MOST_NAMED_ORDERS)]
    names = [f"{'R ' * ('reflected' in o)}({o['m']}, {o['n']})" for o in orders]
    axes.set_xticks(named, [names[at] for at in named], rotation=90 * (len(orders) > 6))
    axes.set(xlabel="Target order (m, n)", ylabel="Power (%)", xlim=(-1, len(orders)))
    axes.set_ylim(0, 1.35 * max(powers.max(), 100 * shares.max()))
    axes.grid(False, axis="x")
    axes.legend(loc="upper right", ncols=2)
    axes.set_title(f"Orders against their targets ({problem.model})")
