"""The best design as a device: its layout, its field, and how it meets its targets."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle, PathPatch, Rectangle
from matplotlib.path import Path
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

from hsray.analysis.plots import pictures, style
from hsray.analysis.plots.spectra import margin_map, spectra
from hsray.analysis.view import SweepView
from hsray.formats.layouts.writer import stub_ends_nm, with_stubs
from hsray.geometry.design import Design
from hsray.problems.grating.grating_problem import GratingProblem
from hsray.problems.layout_file import floor_plan
from hsray.problems.problem import Problem
from hsray.problems.waveguide.waveguide_problem import WaveguideProblem

_STUB_SHARE = 0.15
_MOST_NAMED_ORDERS = 25


def device(view: SweepView) -> Figure:
    trial_id = view.best["trial_id"]
    finest, design = pictures.finest_solve(view, trial_id, binarized=True)
    figure, grid = style.panels(1, 2, 4.2)
    left, right = grid.flat
    draw_layout(left, finest, view.design(trial_id, binarized=True))
    if isinstance(finest, WaveguideProblem):
        wavelengths_nm = finest.settings.wavelengths_nm
        middle_nm = wavelengths_nm[len(wavelengths_nm) // 2]
        pictures.draw_field(right, finest, design, middle_nm)
        source = f"from port {pictures.shown_input(finest) + 1}"
        right.set_title(f"Field at {middle_nm:g} nm, {source}\n({finest.model})")
    elif isinstance(finest, GratingProblem):
        _draw_orders(right, finest, pictures.orders_of(view, trial_id, binarized=True)["orders"])
    return figure


def spectrum(view: SweepView, trial_id: str) -> Figure:
    return spectra(view.assessment(trial_id))


def has_a_margin_map(view: SweepView, trial_id: str) -> bool:
    tolerance = view.assessment(trial_id).tolerance
    return bool(tolerance and tolerance.margin_map and view.problem(trial_id))


def margins(view: SweepView, trial_id: str) -> Figure:
    tolerance, process = (
        view.assessment(trial_id).tolerance,
        view.waveguide(trial_id).settings.process,
    )
    assert tolerance is not None and process is not None
    return margin_map(tolerance, process)


def draw_layout(axes: Axes, problem: Problem, design: Design) -> None:
    """The polygons that `export` writes, with a scale bar and the ports' numbers."""
    plan = floor_plan(problem, design)
    design, region = plan.design, plan.design.region
    size_um = np.divide(region.size_nm, 1000)
    stub_nm = 1000 * _STUB_SHARE * size_um.max()
    labels: dict[tuple[float, ...], str] = {}
    for number, end_nm in enumerate(stub_ends_nm(region, plan.ports, stub_nm), start=1):
        place = tuple(0.55 * end_nm / 1000 + 0.45 * (end_nm / 1000).clip(0, size_um))
        labels[place] = f"{labels[place]}, {number}" if place in labels else str(number)
    axes.add_patch(Rectangle((0, 0), *size_um, fc=pictures.VOID, ec=style.GRAY, lw=0.6))
    for level, (mask, outline) in enumerate(design.supported().outlines().items()):
        outline = with_stubs(region.by_mask[mask], outline.within(region), stub_nm)
        rings = [ring * outline.unit_nm / 1000 for ring in outline.rings()]
        paths = [Path(np.vstack([ring, ring[:1]]), closed=True) for ring in rings]
        look = pictures.mask_look(level, len(region.masks))
        axes.add_patch(PathPatch(Path.make_compound_path(*paths), lw=0, label=mask, **look))
    if len(region.masks) > 1:
        axes.legend(loc="upper right", bbox_to_anchor=(1, 0), ncols=len(region.masks))
    if plan.fibre:
        centre_um, radius_um = np.divide(plan.fibre.place_nm, 1000), plan.fibre.diameter_nm / 2000
        axes.add_patch(Circle(tuple(centre_um), radius_um, fill=False, ec=style.VERMILION, lw=1.2))
        labels[tuple(centre_um)] = str(len(plan.ports) + 1)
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
    what = "One period" if region.periodic else "Design region"
    what = "Layout" if problem.region.is_a_line else what
    axes.set_title(f"{what}: {size_um[0]:.4g} × {size_um[1]:.4g} µm")


def _draw_orders(axes: Axes, problem: GratingProblem, orders: list[dict[str, Any]]) -> None:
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
    names = [f"{'R ' if 'reflected' in o else ''}({o['m']}, {o['n']})" for o in orders]
    axes.set_xticks(named, [names[at] for at in named], rotation=90 if len(orders) > 6 else 0)
    axes.set(xlabel="Target order (m, n)", ylabel="Power (%)", xlim=(-1, len(orders)))
    axes.set_ylim(0, 1.35 * max(powers.max(), 100 * shares.max()))
    axes.grid(False, axis="x")
    axes.legend(loc="upper right", ncols=2)
    axes.set_title(f"Orders against their targets ({problem.model})")
