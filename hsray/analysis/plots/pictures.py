"""One design, field or far field, drawn into given axes. Arrays are [x, y], with y upwards."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.image import AxesImage
from matplotlib.ticker import MaxNLocator

from hsray.analysis.plots import style
from hsray.analysis.plots.side_view import draw_side_view, draw_teeth
from hsray.analysis.view import SweepView
from hsray.geometry.shading import is_stack_of_masks, shaded
from hsray.problems.coupler.coupler_problem import CouplerProblem
from hsray.problems.grating.grating_problem import GratingProblem
from hsray.problems.roles.reportable import ReportableProblem
from hsray.problems.waveguide.waveguide_problem import WaveguideProblem
from hsray.problems.waveguide.waveguide_settings import model_of

#: The colour of a pixel with no material.
VOID = "#eef1f5"
_MATERIAL_COLORS = LinearSegmentedColormap.from_list("material", [VOID, style.INK])
# The most that a picture of a field shows round the design region.
_FIELD_MARGIN_NM = 600
_ROUND_TICK_STEPS = [1, 2, 5, 10]


def as_plane(design: np.ndarray) -> np.ndarray:
    """Return any design as one gray picture.

    Args:
        design: Pixels, shaped [x, y] or [mask, x, y]. A user's own problem may have any shape.

    Returns:
        Floats, shaped [x, y]. Masks become levels of gray. Any other shape is folded into rows, of
        which the last is filled up with NaN.
    """
    if is_stack_of_masks(design):
        return shaded(design)
    if design.ndim == 2:
        return design.astype(float)
    row_length = math.ceil(math.sqrt(design.size))
    missing = -design.size % row_length
    padded = np.pad(design.ravel().astype(float), (0, missing), constant_values=np.nan)
    return padded.reshape(-1, row_length).T


def pixels_of(view: SweepView, trial_id: str, binarized: bool) -> np.ndarray:
    """Return a trial's final design on the run's own pixels, before or after binarization."""
    design = view.results.design(trial_id)
    # An outline is binary as it is: its pixels hold the areas that it covers.
    if binarized and not view.results.outline(trial_id):
        return (design > 0.5).astype(float)
    return design


def finest_problem_and_pixels(
    view: SweepView, trial_id: str, binarized: bool
) -> tuple[ReportableProblem, np.ndarray]:
    """Return what the finest solve of a trial takes.

    Args:
        view: The sweep.
        trial_id: A trial whose problem is built in.
        binarized: Whether to take its design after binarization, or before.

    Returns:
        The problem that re-scores the trial, or else its own; and the design on its pixels.
    """
    problem = view.problem(trial_id)
    assert problem is not None
    finest = problem.fine or problem
    return finest, view.design(trial_id, binarized).pixels(finest.region)


def grating_details(view: SweepView, trial_id: str, binarized: bool) -> dict[str, Any]:
    """Return a trial's `GratingProblem.details` by the finest solve: as stored, or solved now."""
    if binarized:
        stored = view.assessment(trial_id).details
        if stored:
            return stored
    problem, pixels = finest_problem_and_pixels(view, trial_id, binarized)
    return problem.details(pixels)


def draw_design(
    axes: Axes, view: SweepView, trial_id: str, binarized: bool, ticks: bool = True
) -> None:
    """Draw a trial's design from above, or a coupler's from the side. Dark is solid.

    Args:
        axes: Where to draw.
        view: The sweep.
        trial_id: A trial that has a design.
        binarized: Whether to draw the design after binarization, or before.
        ticks: Whether a design from above has ticks and labels. One from the side always has.
    """
    design = pixels_of(view, trial_id, binarized)
    problem = view.problem(trial_id)
    if isinstance(problem, CouplerProblem):
        draw_teeth(axes, problem, design)
        _draw_frame(axes, "x (µm)", "z (µm)", whole_numbers=False)
        return

    plane = as_plane(design)
    size_nm: Any = None
    if problem is None:
        pixel_nm = view.results.settings(trial_id)["problem"].get("pixel_nm")
        if pixel_nm:
            size_nm = np.multiply(plane.shape, pixel_nm)
    elif problem.pixel_nm:
        size_nm = problem.region.size_nm
    _draw_plane(axes, plane, size_nm, cmap=_MATERIAL_COLORS, vmin=0, vmax=1)

    is_folded = design.ndim != 2 and not is_stack_of_masks(design)
    if is_folded:
        axes.set(xlabel="Pixel in the row", ylabel="Row")
    if not ticks:
        axes.set(xticks=[], yticks=[], xlabel="", ylabel="")


def draw_field(
    axes: Axes, problem: WaveguideProblem, design: np.ndarray, wavelength_nm: float
) -> int:
    """Solve a design, and draw its field under the outline of the material.

    A coupler is seen from the side, lit from its guide. Any other device is seen from above, lit
    from its first input.

    Args:
        axes: Where to draw. A colour bar is added at its right.
        problem: The problem that solves the field.
        design: Pixels from 0 to 1, shaped like the problem's designs.
        wavelength_nm: The wavelength in a vacuum.

    Returns:
        The port whose light is shown, counted from 0.
    """
    if isinstance(problem, CouplerProblem):
        input_port = 0
        image, label = draw_side_view(axes, problem, design, wavelength_nm)
        _draw_frame(axes, "x (µm)", "z (µm)", whole_numbers=False)
    else:
        input_port = problem.settings.inputs[0]
        image = _draw_top_view(axes, problem, design, wavelength_nm)
        if model_of(problem.settings).all_ports[input_port].polarization == "te":
            label = "Re Hz / peak"
        else:
            label = "Re Ez / peak"
    _draw_color_bar(axes, image, label, ticks=[-1, 0, 1])
    return input_port


def _draw_top_view(
    axes: Axes, problem: WaveguideProblem, design: np.ndarray, wavelength_nm: float
) -> AxesImage:
    """Draw the real part of the field in and round the region, over its peak in the region."""
    settings = problem.settings
    region = problem.region
    margin_nm = min(_FIELD_MARGIN_NM, settings.padding_nm, settings.guide_length_nm)
    margin_px = int(margin_nm / region.pixel_nm)
    field = problem.field(design, wavelength_nm, margin_px=margin_px).real
    # The source, which lies outside the region, is far brighter than any wave.
    inside = tuple(slice(margin_px, margin_px + count) for count in region.shape)
    peak = np.abs(field[inside]).max() or 1
    size_nm = np.multiply(field.shape, region.pixel_nm)
    image = _draw_plane(axes, field / peak, size_nm, cmap="RdBu_r", vmin=-1, vmax=1)

    for mask_region, plane in zip(region.by_mask.values(), region.split(design), strict=True):
        material = mask_region.with_surroundings(plane, margin_px)
        has_an_edge = material.min() < 0.5 < material.max()
        if has_an_edge:
            axes.contour(
                material.T,
                levels=[0.5],
                extent=image.get_extent(),
                origin="lower",
                colors=style.INK,
                linewidths=0.4,
            )
    return image


def draw_far_field(axes: Axes, problem: GratingProblem, details: dict[str, Any]) -> None:
    """Draw the power in each transmitted order, up to two orders beyond the targets.

    Args:
        axes: Where to draw. A colour bar is added at its right.
        problem: The grating, which gives the target orders.
        details: The powers, as `grating_details` returns them.
    """
    highest_order = np.abs(problem.targets).max() + 2
    shown = []
    for order in details["orders"] + details["stray_orders"]:
        is_near = max(abs(order["m"]), abs(order["n"])) <= highest_order
        if is_near and "reflected" not in order:
            shown.append(order)
    m = np.array([order["m"] for order in shown])
    n = np.array([order["n"] for order in shown])
    efficiencies = np.array([order["efficiency"] for order in shown])

    percents = np.full((np.ptp(m) + 1, np.ptp(n) + 1), np.nan)
    percents[m - m.min(), n - n.min()] = 100 * efficiencies
    extent = (m.min() - 0.5, m.max() + 0.5, n.min() - 0.5, n.max() + 0.5)
    image = axes.imshow(percents.T, cmap="viridis", vmin=0, extent=extent, interpolation="none")
    _draw_frame(axes, "Order m", "Order n", whole_numbers=True)
    _draw_color_bar(axes, image, "Power (%)", ticks=MaxNLocator(4, steps=_ROUND_TICK_STEPS))


def _draw_color_bar(axes: Axes, image: ScalarMappable, label: str, ticks: Any) -> None:
    inset = axes.inset_axes((1.04, 0, 0.045, 1))
    axes.figure.colorbar(image, inset, ticks=ticks, format="{x:g}")
    inset.set_ylabel(label, fontsize=8.5, labelpad=1)
    inset.spines[:].set_visible(False)


def _draw_plane(axes: Axes, plane: np.ndarray, size_nm: Any, **imshow_options: Any) -> AxesImage:
    """Draw an array [x, y]: centred and in micrometres, or in pixels if `size_nm` is None."""
    if size_nm is None:
        unit = "pixels"
        width, height = plane.shape
        extent = (0, width, 0, height)
    else:
        unit = "µm"
        width, height = np.divide(size_nm, 1000)
        extent = (-width / 2, width / 2, -height / 2, height / 2)
    # A very slender plane is stretched to fill the axes.
    aspect: Any = "auto"
    if 0.1 < width / height < 10:
        aspect = "equal"
    image = axes.imshow(
        plane.T, extent=extent, interpolation="none", aspect=aspect, **imshow_options
    )
    _draw_frame(axes, f"x ({unit})", f"y ({unit})", whole_numbers=size_nm is None)
    return image


def _draw_frame(axes: Axes, x_label: str, y_label: str, whole_numbers: bool) -> None:
    """Give a picture a full frame, small labels, a few round ticks and no grid."""
    axes.grid(False)
    axes.spines[:].set_visible(True)
    axes.tick_params(length=2, pad=2)
    for axis, label in ((axes.xaxis, x_label), (axes.yaxis, y_label)):
        axis.set_label_text(label, fontsize=8.5)
        axis.labelpad = 1
        axis.set_major_locator(MaxNLocator(4, steps=_ROUND_TICK_STEPS, integer=whole_numbers))
