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
from hsray.problems.problem import Problem
from hsray.problems.waveguide.waveguide_problem import WaveguideProblem
from hsray.problems.waveguide.waveguide_settings import model_of

VOID = "#eef1f5"
_FIELD_MARGIN_NM = 600
_ROUND_STEPS = [1, 2, 5, 10]
_MATERIAL = LinearSegmentedColormap.from_list("material", [VOID, style.INK])


def as_plane(design: np.ndarray) -> np.ndarray:
    """A design as floats in two dimensions, with its masks as levels of gray.

    Any other is folded into rows, ending in NaN.
    """
    if is_stack_of_masks(design):
        return shaded(design)
    if design.ndim == 2:
        return design.astype(float)
    width = math.ceil(math.sqrt(design.size))
    padded = np.pad(design.ravel().astype(float), (0, -design.size % width), constant_values=np.nan)
    return padded.reshape(-1, width).T


def mask_look(level: int, masks: int) -> dict[str, Any]:
    """The lowest mask shows through those above it."""
    if masks == 1:
        return {"fc": style.INK}
    return {"fc": style.color(level - 1), "alpha": 0.75} if level else {"fc": "#aab4c0"}


def pixels_of(view: SweepView, trial_id: str, binarized: bool) -> np.ndarray:
    design = view.results.design(trial_id)
    # An outline is binary as it is: its pixels hold the areas that it covers.
    is_rounded = binarized and not view.results.outline(trial_id)
    return (design > 0.5).astype(float) if is_rounded else design


def finest_solve(view: SweepView, trial_id: str, binarized: bool) -> tuple[Problem, np.ndarray]:
    """The problem that re-scores the trial, or else its own, and the design on its pixels."""
    problem = view.problem(trial_id)
    assert problem is not None
    finest = problem.fine or problem
    return finest, view.design(trial_id, binarized).pixels(finest.region)


def orders_of(view: SweepView, trial_id: str, binarized: bool) -> dict[str, Any]:
    """A grating's `details`, by the finest solve."""
    if binarized and (stored := view.assessment(trial_id).details):
        return stored
    finest, design = finest_solve(view, trial_id, binarized)
    return finest.details(design)


def draw_design(
    axes: Axes, view: SweepView, trial_id: str, binarized: bool, ticks: bool = True
) -> None:
    design = pixels_of(view, trial_id, binarized)
    problem = view.problem(trial_id)
    pixel_nm = (
        problem.pixel_nm if problem else view.results.settings(trial_id)["problem"].get("pixel_nm")
    )
    if isinstance(problem, CouplerProblem):
        draw_teeth(axes, problem, design)
        _frame(axes, "x (µm)", "z (µm)", whole_numbers=False)
        return
    plane = as_plane(design)
    size_nm = (
        problem.region.size_nm
        if problem and pixel_nm
        else pixel_nm and np.multiply(plane.shape, pixel_nm)
    )
    _draw_plane(axes, plane, size_nm, cmap=_MATERIAL, vmin=0, vmax=1)
    if design.ndim != 2 and not is_stack_of_masks(design):
        axes.set(xlabel="Pixel in the row", ylabel="Row")
    if not ticks:
        axes.set(xticks=[], yticks=[], xlabel="", ylabel="")


def draw_field(
    axes: Axes, problem: WaveguideProblem, design: np.ndarray, wavelength_nm: float
) -> None:
    """Re Ez or Hz round the design, over its peak, under the outline of the material."""
    if isinstance(problem, CouplerProblem):
        _color_bar(axes, *draw_side_view(axes, problem, design, wavelength_nm), [-1, 0, 1])
        _frame(axes, "x (µm)", "z (µm)", whole_numbers=False)
        return
    settings, region = problem.settings, problem.region
    room_nm = min(_FIELD_MARGIN_NM, settings.padding_nm, settings.guide_length_nm)
    margin_px = int(room_nm / region.pixel_nm)
    field = problem.field(design, wavelength_nm, margin_px=margin_px).real
    # The source, which lies outside the region, is far brighter than any wave.
    inside = tuple(slice(margin_px, margin_px + count) for count in region.shape)
    field = field / (np.abs(field[inside]).max() or 1)
    is_te = model_of(settings).all_ports[settings.inputs[0]].polarization == "te"
    image = _draw_plane(
        axes, field, np.multiply(field.shape, region.pixel_nm), cmap="RdBu_r", vmin=-1, vmax=1
    )
    outline: dict[str, Any] = {"colors": style.INK, "linewidths": 0.4, "origin": "lower"}
    for own, plane in zip(region.by_mask.values(), region.split(design), strict=True):
        around = own.with_surroundings(plane, margin_px)
        if around.min() < 0.5 < around.max():
            axes.contour(around.T, [0.5], extent=image.get_extent(), **outline)
    _color_bar(axes, image, f"Re {'Hz' if is_te else 'Ez'} / peak", [-1, 0, 1])


def shown_input(problem: WaveguideProblem) -> int:
    """The port, from 0, whose light `draw_field` shows."""
    return 0 if problem.region.is_a_line else problem.settings.inputs[0]


def draw_far_field(axes: Axes, problem: GratingProblem, details: dict[str, Any]) -> None:
    """The power in each transmitted order, up to two orders beyond the targets."""
    reach = np.abs(problem.targets).max() + 2
    every = details["orders"] + details["stray_orders"]
    orders = [o for o in every if max(abs(o["m"]), abs(o["n"])) <= reach and "reflected" not in o]
    m, n, power = (np.array([order[key] for order in orders]) for key in ("m", "n", "efficiency"))
    plane = np.full((np.ptp(m) + 1, np.ptp(n) + 1), np.nan)
    plane[m - m.min(), n - n.min()] = 100 * power
    extent = (m.min() - 0.5, m.max() + 0.5, n.min() - 0.5, n.max() + 0.5)
    image = axes.imshow(plane.T, "viridis", vmin=0, extent=extent, interpolation="none")
    _frame(axes, "Order m", "Order n", whole_numbers=True)
    _color_bar(axes, image, "Power (%)", MaxNLocator(4, steps=_ROUND_STEPS))


def _color_bar(axes: Axes, image: ScalarMappable, label: str, ticks: Any) -> None:
    inset = axes.inset_axes((1.04, 0, 0.045, 1))
    axes.figure.colorbar(image, inset, ticks=ticks, format="{x:g}")
    inset.set_ylabel(label, fontsize=8.5, labelpad=1)
    inset.spines[:].set_visible(False)


def _draw_plane(axes: Axes, plane: np.ndarray, size_nm: Any, **look: Any) -> AxesImage:
    in_pixels = size_nm is None
    unit, (width, height) = (
        ("pixels", plane.shape) if in_pixels else ("µm", np.divide(size_nm, 1000))
    )
    extent = (
        (0, width, 0, height) if in_pixels else (-width / 2, width / 2, -height / 2, height / 2)
    )
    aspect: Any = "equal" if 0.1 < width / height < 10 else "auto"
    image = axes.imshow(plane.T, extent=extent, interpolation="none", aspect=aspect, **look)
    _frame(axes, f"x ({unit})", f"y ({unit})", whole_numbers=in_pixels)
    return image


def _frame(axes: Axes, x_label: str, y_label: str, whole_numbers: bool) -> None:
    axes.grid(False)
    axes.spines[:].set_visible(True)
    axes.tick_params(length=2, pad=2)
    for axis, label in ((axes.xaxis, x_label), (axes.yaxis, y_label)):
        axis.set_label_text(label, fontsize=8.5)
        axis.labelpad = 1
        axis.set_major_locator(MaxNLocator(4, steps=_ROUND_STEPS, integer=whole_numbers))
