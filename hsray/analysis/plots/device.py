"""The best design as a device: its layout, its field, and how it meets its targets."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle, PathPatch, Rectangle
from matplotlib.path import Path
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

from hsray.analysis.plots import pictures, style
from hsray.analysis.plots.margin_map import margin_map
from hsray.analysis.plots.spectra import spectra
from hsray.analysis.view import SweepView
from hsray.formats.layouts.writer import stub_ends_nm, with_stubs
from hsray.geometry.design import Design
from hsray.problems.grating.grating_problem import GratingProblem
from hsray.problems.layout_file import floor_plan
from hsray.problems.roles.reportable import ReportableProblem
from hsray.problems.waveguide.waveguide_problem import WaveguideProblem

# The length of a port's stub, as a share of the region's longer side.
_STUB_SHARE = 0.15
_MOST_NAMED_ORDERS = 25


def device(view: SweepView) -> Figure:
    """Draw the best design's layout, beside its field or, for a grating, its target orders."""
    trial_id = view.best["trial_id"]
    problem, pixels = pictures.finest_problem_and_pixels(view, trial_id, binarized=True)
    figure, grid = style.panels(1, 2, height_in=4.2)
    left, right = grid.flat
    draw_layout(left, problem, view.design(trial_id, binarized=True))
    if isinstance(problem, WaveguideProblem):
        wavelengths_nm = problem.settings.wavelengths_nm
        middle_nm = wavelengths_nm[len(wavelengths_nm) // 2]
        input_port = pictures.draw_field(right, problem, pixels, middle_nm)
        right.set_title(f"Field at {middle_nm:g} nm, from port {input_port + 1}\n({problem.model})")
    elif isinstance(problem, GratingProblem):
        details = pictures.grating_details(view, trial_id, binarized=True)
        _draw_target_orders(right, problem, details["orders"])
    return figure


def spectrum(view: SweepView, trial_id: str) -> Figure:
    """Draw the spectrum that is stored with a trial."""
    return spectra(view.assessment(trial_id))


def has_a_margin_map(view: SweepView, trial_id: str) -> bool:
    """Return whether a trial stores a map of its margin, and its problem can be rebuilt."""
    tolerance = view.assessment(trial_id).tolerance
    return bool(tolerance and tolerance.margin_map and view.problem(trial_id))


def margins(view: SweepView, trial_id: str) -> Figure:
    """Draw a trial's margin over width and thickness. Ask `has_a_margin_map` first."""
    tolerance = view.assessment(trial_id).tolerance
    process = view.waveguide(trial_id).settings.process
    assert tolerance is not None and process is not None
    return margin_map(tolerance, process)


def draw_layout(axes: Axes, problem: ReportableProblem, design: Design) -> None:
    """Draw the polygons that `export` writes, with a scale bar and the ports' numbers.

    Args:
        axes: Where to draw. Its coordinates become micrometres from the region's lower left corner.
        problem: The problem that the design is for, which gives the ports and the fibre.
        design: A binary design. A coupler's teeth are drawn as their fan.
    """
    plan = floor_plan(problem, design)
    region = plan.design.region
    size_um = np.divide(region.size_nm, 1000)
    width_um, height_um = size_um
    stub_nm = 1000 * _STUB_SHARE * size_um.max()

    axes.add_patch(Rectangle((0, 0), width_um, height_um, fc=pictures.VOID, ec=style.GRAY, lw=0.6))
    _draw_masks(axes, plan.design, stub_nm)

    # The modes of one guide are ports at the same place, and share a label.
    ports_at: dict[tuple[float, ...], list[int]] = {}
    for number, end_nm in enumerate(stub_ends_nm(region, plan.ports, stub_nm), start=1):
        stub_start_um = (end_nm / 1000).clip(0, size_um)
        place_um = tuple(0.55 * end_nm / 1000 + 0.45 * stub_start_um)
        ports_at.setdefault(place_um, []).append(number)
    if plan.fibre:
        centre_um = tuple(np.divide(plan.fibre.place_nm, 1000))
        radius_um = plan.fibre.diameter_nm / 2000
        axes.add_patch(Circle(centre_um, radius_um, fill=False, ec=style.VERMILION, lw=1.2))
        ports_at[centre_um] = [len(plan.ports) + 1]
    for (x_um, y_um), numbers in ports_at.items():
        label = ", ".join(map(str, numbers))
        badge = {"boxstyle": "round,pad=0.25", "fc": style.BLUE, "lw": 0}
        axes.text(x_um, y_um, label, color="white", ha="center", va="center", bbox=badge)

    if ports_at:
        margin_um = stub_nm / 1000 * 1.05
    else:
        margin_um = stub_nm / 1000 * 0.1
    axes.set(xlim=(-margin_um, width_um + margin_um), ylim=(-margin_um, height_um + margin_um))
    axes.set_aspect("equal")
    axes.set_axis_off()
    _draw_scale_bar(axes, longest_um=width_um / 3)

    if problem.region.is_a_line:
        subject = "Layout"
    elif region.periodic:
        subject = "One period"
    else:
        subject = "Design region"
    axes.set_title(f"{subject}: {width_um:.4g} × {height_um:.4g} µm")


def _draw_masks(axes: Axes, design: Design, stub_nm: float) -> None:
    """Draw each mask's polygons and stubs in micrometres, with a legend if there are several."""
    region = design.region
    mask_count = len(region.masks)
    for level, (mask, outline) in enumerate(design.supported().outlines().items()):
        outline = with_stubs(region.by_mask[mask], outline.within(region), stub_nm)
        paths = []
        for ring in outline.rings():
            ring_um = ring * outline.unit_nm / 1000
            paths.append(Path(np.vstack([ring_um, ring_um[:1]]), closed=True))
        fill = _mask_fill(level, mask_count)
        axes.add_patch(PathPatch(Path.make_compound_path(*paths), lw=0, label=mask, **fill))
    if mask_count > 1:
        axes.legend(loc="upper right", bbox_to_anchor=(1, 0), ncols=mask_count)


def _mask_fill(level: int, mask_count: int) -> dict[str, Any]:
    """Return the fill of a mask. The lowest, at level 0, shows through those above it."""
    if mask_count == 1:
        return {"fc": style.INK}
    if level == 0:
        return {"fc": "#aab4c0"}
    return {"fc": style.color(level - 1), "alpha": 0.75}


def _draw_scale_bar(axes: Axes, longest_um: float) -> None:
    """Draw a bar under the axes, of the longest round length up to `longest_um`."""
    decade_um = 10 ** np.floor(np.log10(longest_um))
    bar_um = max(step * decade_um for step in (1, 2, 5) if step * decade_um <= longest_um)
    if bar_um >= 1:
        label = f"{bar_um:g} µm"
    else:
        label = f"{1000 * bar_um:g} nm"
    bar = AnchoredSizeBar(
        axes.transData,
        size=bar_um,
        label=label,
        loc="upper left",
        frameon=False,
        size_vertical=bar_um / 25,
        bbox_to_anchor=(0, 0),
        bbox_transform=axes.transAxes,
    )
    axes.add_artist(bar)


def _draw_target_orders(axes: Axes, problem: GratingProblem, orders: list[dict[str, Any]]) -> None:
    """Draw a bar for the power in each target order, with marks at the share that it should get."""
    powers_percent = 100 * np.array([order["efficiency"] for order in orders])
    places = np.arange(len(orders))
    axes.bar(places, powers_percent, color=style.BLUE, width=0.75, label="achieved")
    shares = problem.target_weights / len(orders)
    for total_percent, color, label in (
        (100, style.GRAY, "its share of all the light"),
        (powers_percent.sum(), style.VERMILION, "its share of what reaches the targets"),
    ):
        axes.hlines(total_percent * shares, places - 0.5, places + 0.5, color, lw=1.2, label=label)

    named_places = places[:: math.ceil(len(orders) / _MOST_NAMED_ORDERS)]
    names = [_order_name(orders[place]) for place in named_places]
    rotation_deg = 90 if len(orders) > 6 else 0
    axes.set_xticks(named_places, names, rotation=rotation_deg)
    axes.set(xlabel="Target order (m, n)", ylabel="Power (%)", xlim=(-1, len(orders)))
    axes.set_ylim(0, 1.35 * max(powers_percent.max(), 100 * shares.max()))
    axes.grid(False, axis="x")
    axes.legend(loc="upper right", ncols=2)
    axes.set_title(f"Orders against their targets ({problem.model})")


def _order_name(order: dict[str, Any]) -> str:
    name = f"({order['m']}, {order['n']})"
    if "reflected" in order:
        return f"R {name}"
    return name
