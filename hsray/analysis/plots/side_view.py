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
# Of the field's height: how far the fibre is drawn above it.
_FIBRE_SHARE = 0.35


def draw_teeth(axes: Axes, problem: CouplerProblem, design: np.ndarray) -> None:
    """The patterned layers, with their gray levels, stretched along z."""
    stack, region = problem.settings.process.stack, problem.region
    planes = dict(zip(region.masks, region.split(design), strict=True))
    rows = [
        planes[layer.mask][:, 0]
        if layer.mask
        else np.full(region.shape[0], layer.material != stack.cladding)
        for layer in stack.layers[stack.core]
    ]
    x_um = np.linspace(0, region.size_nm[0] / 1000, region.shape[0] + 1)
    z_um = (stack.faces_nm[stack.core.start : stack.core.stop + 1] - stack.top_nm) / 1000
    axes.pcolormesh(
        x_um, z_um, np.array(rows, float), cmap="Greys", vmin=0, vmax=1, rasterized=True
    )
    axes.set_ylim(1.5 * z_um[0], -0.5 * z_um[0])


def draw_side_view(
    axes: Axes, problem: CouplerProblem, design: np.ndarray, wavelength_nm: float
) -> tuple[ScalarMappable, str]:
    """The light from the guide, under the stack's outline and the fibre. Returns its scale."""
    light, settings = problem.light(design, wavelength_nm), problem.settings
    x_um, z_um = (light.x_nm + settings.length_nm / 2) / 1000, light.z_nm / 1000
    over_the_teeth = light.field[(x_um > 0) & (x_um < settings.length_nm / 1000)]
    field = _OVEREXPOSURE * light.field.real / (abs(over_the_teeth).max() or 1)
    image = axes.pcolormesh(
        x_um, z_um, field.T, cmap="RdBu_r", vmin=-1, vmax=1, shading="gouraud", rasterized=True
    )
    _draw_stack(axes, problem, design, x_um[[0, -1]])
    top_um = z_um[-1] + _FIBRE_SHARE * np.ptp(z_um)
    _draw_fibre(axes, problem, (z_um[-1], top_um))
    axes.set(xlim=x_um[[0, -1]], ylim=(z_um[0], top_um))
    part = "Ey" if problem.beam.polarization == "te" else "Hy"
    return image, f"Re {part} / ({1 / _OVEREXPOSURE:g} peak)"


def _draw_stack(
    axes: Axes, problem: CouplerProblem, design: np.ndarray, ends_um: np.ndarray
) -> None:
    stack, teeth = problem.settings.process.stack, Teeth.of_pixels(problem.region, design)
    faces_um = (stack.faces_nm - stack.top_nm) / 1000
    for place, layer in enumerate(stack.layers):
        if layer.mask:
            spans_um = (teeth.solids_nm(layer.mask) / 1000).clip(*ends_um)
        else:
            spans_um = ends_um[None]
        bars = [(start, stop - start) for start, stop in spans_um]
        is_film = place in range(len(stack.layers))[stack.core] and layer.material != stack.cladding
        span_um = faces_um[place], layer.thickness_nm / 1000
        if is_film:
            axes.broken_barh(bars, span_um, fc=style.INK, alpha=0.55, lw=0)
        else:
            axes.broken_barh(bars, span_um, fc="none", ec=style.INK, lw=0.4)


def _draw_fibre(axes: Axes, problem: CouplerProblem, heights_um: tuple[float, float]) -> None:
    """As wide as its mode."""
    beam = problem.beam
    tilt, z_um = math.radians(beam.tilt_deg), np.array(heights_um)
    axis_um = problem.fibre_x_nm / 1000 + (z_um - beam.place_nm[2] / 1000) * math.tan(tilt)
    half_um = beam.diameter_nm / 2000 / math.cos(tilt)
    axes.fill_betweenx(z_um, axis_um - half_um, axis_um + half_um, fc=style.BLUE, alpha=0.25, lw=0)
    axes.text(axis_um.mean(), z_um.mean(), f"fibre, {beam.tilt_deg:g}°", ha="center", va="center")
