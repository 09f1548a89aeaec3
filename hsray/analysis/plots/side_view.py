"""A coupler's cross-section: x runs from the design's left end, and z from the core's top face."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable

from hsray.analysis.plots import style
from hsray.geometry.teeth import Teeth
from hsray.problems.coupler.coupler_problem import CouplerProblem

# The guide's own field is this many times brighter than the darkest colour.
_OVEREXPOSURE = 4
# How far the fibre is drawn above the field, as a share of the field's height.
_FIBRE_SHARE = 0.35


def draw_teeth(axes: Axes, problem: CouplerProblem, design: np.ndarray) -> None:
    """Draw the layers of the core with their gray levels, stretched along z.

    Args:
        axes: Where to draw, in micrometres.
        problem: The coupler.
        design: Pixels from 0 to 1, shaped like the problem's designs: one row for each mask.
    """
    stack = problem.settings.process.stack
    region = problem.region
    pixel_count = region.shape[0]
    planes = dict(zip(region.masks, region.split(design), strict=True))
    rows = []
    for layer in stack.layers[stack.core]:
        if layer.mask:
            rows.append(planes[layer.mask][:, 0])
        else:
            is_solid = layer.material != stack.cladding
            rows.append(np.full(pixel_count, is_solid))

    x_um = np.linspace(0, region.size_nm[0] / 1000, pixel_count + 1)
    core_faces_nm = stack.faces_nm[stack.core.start : stack.core.stop + 1]
    z_um = (core_faces_nm - stack.top_nm) / 1000
    axes.pcolormesh(
        x_um, z_um, np.array(rows, float), cmap="Greys", vmin=0, vmax=1, rasterized=True
    )
    # Half the core's height is left free below it and above it.
    axes.set_ylim(1.5 * z_um[0], -0.5 * z_um[0])


def draw_side_view(
    axes: Axes, problem: CouplerProblem, design: np.ndarray, wavelength_nm: float
) -> tuple[ScalarMappable, str]:
    """Solve a coupler, and draw the light from its guide under the stack's outline and the fibre.

    Args:
        axes: Where to draw, in micrometres.
        problem: The coupler.
        design: Pixels from 0 to 1, shaped like the problem's designs.
        wavelength_nm: The wavelength in a vacuum.

    Returns:
        The image of the field, and the label for its colour bar.
    """
    light = problem.light(design, wavelength_nm)
    length_nm = problem.settings.length_nm
    x_um = (light.x_nm + length_nm / 2) / 1000
    z_um = light.z_nm / 1000
    is_over_the_teeth = (x_um > 0) & (x_um < length_nm / 1000)
    peak = abs(light.field[is_over_the_teeth]).max() or 1
    field = _OVEREXPOSURE * light.field.real / peak
    image = axes.pcolormesh(
        x_um, z_um, field.T, cmap="RdBu_r", vmin=-1, vmax=1, shading="gouraud", rasterized=True
    )

    x_ends_um = x_um[[0, -1]]
    top_um = z_um[-1] + _FIBRE_SHARE * np.ptp(z_um)
    _draw_stack(axes, problem, design, x_ends_um)
    _draw_fibre(axes, problem, bottom_um=z_um[-1], top_um=top_um)
    axes.set(xlim=x_ends_um, ylim=(z_um[0], top_um))
    if problem.beam.polarization == "te":
        component = "Ey"
    else:
        component = "Hy"
    return image, f"Re {component} / ({1 / _OVEREXPOSURE:g} peak)"


def _draw_stack(
    axes: Axes, problem: CouplerProblem, design: np.ndarray, x_ends_um: np.ndarray
) -> None:
    """Shade the solid parts of the core, and outline the other layers."""
    stack = problem.settings.process.stack
    teeth = Teeth.of_pixels(problem.region, design)
    faces_um = (stack.faces_nm - stack.top_nm) / 1000
    for place, layer in enumerate(stack.layers):
        if layer.mask:
            solids_um = (teeth.solids_nm(layer.mask) / 1000).clip(*x_ends_um)
        else:
            solids_um = np.array([x_ends_um])
        x_ranges_um = [(start, stop - start) for start, stop in solids_um]
        z_range_um = (faces_um[place], layer.thickness_nm / 1000)
        is_in_core = stack.core.start <= place < stack.core.stop
        if is_in_core and layer.material != stack.cladding:
            axes.broken_barh(x_ranges_um, z_range_um, fc=style.INK, alpha=0.55, lw=0)
        else:
            axes.broken_barh(x_ranges_um, z_range_um, fc="none", ec=style.INK, lw=0.4)


def _draw_fibre(axes: Axes, problem: CouplerProblem, bottom_um: float, top_um: float) -> None:
    """Draw the fibre between two heights, as a tilted band that is as wide as its mode."""
    beam = problem.beam
    tilt_rad = math.radians(beam.tilt_deg)
    z_um = np.array([bottom_um, top_um])
    above_beam_um = z_um - beam.place_nm[2] / 1000
    axis_x_um = problem.fibre_x_nm / 1000 + above_beam_um * math.tan(tilt_rad)
    half_width_um = beam.diameter_nm / 2000 / math.cos(tilt_rad)
    axes.fill_betweenx(
        z_um, axis_x_um - half_width_um, axis_x_um + half_width_um, fc=style.BLUE, alpha=0.25, lw=0
    )
    axes.text(axis_x_um.mean(), z_um.mean(), f"fibre, {beam.tilt_deg:g}°", ha="center", va="center")
