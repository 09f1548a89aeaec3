"""A row of teeth as a layout that can be made, and the teeth on the middle line of a layout.

The guide comes from the left and widens into a fan. An arc that crosses the fan's axis at r0 from
its apex follows r = r0 (1 - e) / (1 - e cos(angle)), with e = n sin(tilt) / the film's effective
index. On it, the light from the apex is in phase with the fibre's.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import klayout.db as db
import numpy as np

from hsray.errors import InputError
from hsray.formats.layouts.drawing import Drawing
from hsray.geometry.design import Design
from hsray.geometry.guides import Guide
from hsray.geometry.outline import Outline
from hsray.geometry.region import Region
from hsray.geometry.teeth import Teeth
from hsray.problems.coupler.coupler_settings import CouplerSettings
from hsray.problems.waveguide.bragg_condition import BraggCondition

_USUAL_HALF_ANGLE_RAD = math.radians(15)
# How far the film goes on beyond the design.
_TAIL_NM = 2000
# A chord of this angle stays within 1 nm of an arc that is 50 um from the apex.
_CHORD_ANGLE_RAD = 0.012
# The pixel of the layout's region. The taper and the half-width are whole numbers of it.
_PIXEL_NM = 100
# On the fan's slanted sides, a mask passes the one that stands on it by this much more.
_ROUNDING_NM = 10


@dataclass(frozen=True)
class _Fan:
    """The shape of a coupler in the plane.

    Places along x count from the design's left end, and along y from the axis. A mask's margin is
    how far it passes the fan's sides.
    """

    #: Whether the teeth are arcs, and not straight lines.
    has_arcs: bool
    #: The length from the guide's end to the design's left end.
    taper_nm: float
    #: Half of the width under the fibre.
    half_width_nm: float
    half_angle_rad: float
    #: The e of the arcs' equation.
    eccentricity: float

    @classmethod
    def of(cls, settings: CouplerSettings) -> Self:
        """Return the fan whose width under the fibre suits the fibre's mode."""
        bragg = BraggCondition.of(settings)
        film_index = bragg.effective_indices[0]
        width_nm = settings.layout_width_nm
        fibre_x_nm = settings.fibre_x_nm
        has_arcs = settings.layout.teeth == "arcs"
        if has_arcs:
            usual_taper_nm = max(width_nm / 2 / _USUAL_HALF_ANGLE_RAD - fibre_x_nm, width_nm / 4)
        else:
            # The walls then spread half as fast as the light would without them.
            usual_taper_nm = film_index * width_nm**2 / bragg.wavelength_nm
        taper_nm = _whole_pixels_nm(settings.layout.taper_nm or usual_taper_nm)
        return cls(
            has_arcs=has_arcs,
            taper_nm=taper_nm,
            half_width_nm=width_nm / 2,
            half_angle_rad=width_nm / 2 / max(taper_nm + fibre_x_nm, 1),
            eccentricity=bragg.fibre_index_along_x / film_index,
        )

    def edge_nm(self, x_nm: float, margin_nm: float) -> np.ndarray:
        """Return the corners (count, 2) of the edge that crosses the axis at x, from the bottom."""
        if not self.has_arcs:
            top_nm = self.half_width_nm + margin_nm
            return np.array([(x_nm, -top_nm), (x_nm, top_nm)])
        on_axis_nm = self.taper_nm + x_nm
        chords_per_side = math.ceil(self.half_angle_rad / _CHORD_ANGLE_RAD)
        angles_rad = np.linspace(-1, 1, 2 * chords_per_side + 1) * self.half_angle_rad
        if margin_nm:
            # The other corners stay, so that the edges of two masks can lie on each other.
            outermost_rad = self.half_angle_rad + margin_nm / on_axis_nm
            angles_rad = np.concatenate([[-outermost_rad], angles_rad, [outermost_rad]])
        cosines = np.cos(angles_rad)
        radii_nm = on_axis_nm * (1 - self.eccentricity) / (1 - self.eccentricity * cosines)
        return np.column_stack([radii_nm * cosines - self.taper_nm, radii_nm * np.sin(angles_rad)])

    def throat_nm(
        self, guide_width_nm: float, guide_margin_nm: float, margin_nm: float
    ) -> np.ndarray:
        """Return the corners (4, 2) at the guide, from the fan's bottom side round to its top."""
        half_guide_nm = guide_width_nm / 2 + guide_margin_nm
        guide_corner = (-self.taper_nm, -half_guide_nm)
        if self.has_arcs:
            # The guide goes on until the fan is as wide as it is.
            flare_nm = guide_width_nm / 2 / math.tan(self.half_angle_rad) - self.taper_nm
            fan_corner = (min(flare_nm, -self.taper_nm / 2), -half_guide_nm)
        else:
            fan_corner = (-_TAIL_NM / 2, -self.half_width_nm - margin_nm)
        lower = np.array([fan_corner, guide_corner])
        upper = lower[::-1] * (1, -1)
        return np.vstack([lower, upper])


def laid_out(settings: CouplerSettings, design: Design) -> tuple[Design, tuple[float, float]]:
    """Draw a row of teeth as a coupler in the plane, with its guide on the left.

    Args:
        settings: The coupler, whose `layout` says how it is drawn.
        design: The teeth, in the coupler's own region.

    Returns:
        The layout, in a region of its own, and the fibre's (x, y) in nm from the bottom left
        corner of that.
    """
    fan = _Fan.of(settings)
    teeth = Teeth.of_design(design)
    guide_width_nm = settings.layout.guide_width_nm
    margins_nm = _margins_nm(design.region, spare_nm=_ROUNDING_NM)
    guide_margins_nm = _margins_nm(design.region, spare_nm=0)
    widest_margin_nm = max(margins_nm.values())
    end_nm = settings.length_nm + _TAIL_NM
    half_height_nm = _whole_pixels_nm(fan.edge_nm(end_nm, widest_margin_nm)[-1, 1])
    origin_nm = np.array([fan.taper_nm, half_height_nm])

    outlines = {}
    for mask, drawn in design.outlines().items():
        unit_nm = drawn.unit_nm
        margin_nm = margins_nm[mask]
        mask_end_nm = end_nm - widest_margin_nm + margin_nm
        polygons = db.Region()
        for start_nm, stop_nm in teeth.solids_nm(mask):
            if math.isinf(start_nm):
                near_nm = fan.throat_nm(guide_width_nm, guide_margins_nm[mask], margin_nm)
            else:
                near_nm = fan.edge_nm(start_nm, margin_nm)
            far_nm = fan.edge_nm(min(stop_nm, mask_end_nm), margin_nm)
            ring_nm = np.vstack([near_nm, far_nm[::-1]])
            ring = np.rint(ring_nm / unit_nm) + origin_nm // unit_nm
            polygons += Outline.of_rings([ring.astype(int)], unit_nm).polygons
        outlines[mask] = Outline(polygons.merged(), unit_nm)

    size_nm = (fan.taper_nm + end_nm, 2 * half_height_nm)
    guides = [
        Guide(side="left", offset_nm=0, width_nm=guide_width_nm + 2 * margin_nm, mask=mask)
        for mask, margin_nm in guide_margins_nm.items()
        if teeth.is_solid_outside(mask)
    ]
    region = replace(
        design.region,
        shape=tuple(math.ceil(nm / _PIXEL_NM) for nm in size_nm),
        pixel_nm=_PIXEL_NM,
        size_nm=size_nm,
        guides=tuple(guides),
        is_a_line=False,
    )
    fibre_nm = (fan.taper_nm + settings.fibre_x_nm, half_height_nm)
    return Design(region, outlines), fibre_nm


def teeth_on_middle_line(drawing: Drawing, region: Region) -> tuple[Design, float | None]:
    """Read the teeth on a layout's axis.

    In another program's layout, x counts from the first edge after the guide.

    Args:
        drawing: The layout of a coupler that runs along x, with its guide at either end.
        region: The design region of the coupler's cross-section.

    Returns:
        The teeth, and the x of the fibre's target in nm, or None if hsray drew none.

    Raises:
        InputError: If the teeth do not fit into the region.
    """
    length_nm = region.size_nm[0]
    edges_nm = _edges_on_the_axis_nm(drawing, region)
    all_edges_nm = np.concatenate(list(edges_nm.values()))
    if drawing.stamp:
        start_nm = drawing.stamp.size_nm[0] - _TAIL_NM - length_nm
    else:
        start_nm = all_edges_nm.min(initial=math.inf)
    if len(all_edges_nm):
        first_nm = all_edges_nm.min()
        last_nm = all_edges_nm.max()
        if first_nm < start_nm or last_nm > start_nm + length_nm:
            raise InputError(
                f"has teeth from {first_nm - start_nm:g} to {last_nm - start_nm:g} nm, "
                f"but the problem's length_nm is {length_nm:g}."
            )
    teeth = Teeth(region, {mask: edges - start_nm for mask, edges in edges_nm.items()})
    design = teeth.design(drawing.unit_nm)

    if not drawing.stamp:
        return design, None
    target_nm = drawing.fibre_target_nm()
    if target_nm is None:
        return design, None
    return design, target_nm[0] - start_nm


def _edges_on_the_axis_nm(drawing: Drawing, region: Region) -> dict[str, np.ndarray]:
    """Return where each mask's edges cross a layout's axis, rising from the guide on."""
    box = drawing.extent()
    direction = 1
    if has_its_guide_on_the_right(drawing):
        direction = -1
    axis = db.Edge(box.left, box.center().y, box.right, box.center().y)
    edges_nm = {}
    for mask, solid in drawing.solid_in(box).items():
        pieces = (db.Edges(axis) & solid).merged()
        ends = {point.x for piece in pieces.each() for point in (piece.p1, piece.p2)}
        edges_nm[mask] = np.sort(direction * drawing.unit_nm * np.array(list(ends), float))
        if region.by_mask[mask].guides:
            # The guide's start and the film's end belong to no tooth.
            edges_nm[mask] = edges_nm[mask][1:-1]
    return edges_nm


def has_its_guide_on_the_right(drawing: Drawing) -> bool:
    """Return whether a layout's right half is the narrower one. In hsray's own it never is."""
    if drawing.stamp:
        return False
    box = drawing.extent()
    solid = sum(drawing.solid_in(box).values(), db.Region())
    left_half = solid & db.Region(db.Box(box.left, box.bottom, box.center().x, box.top))
    right_half = solid & db.Region(db.Box(box.center().x, box.bottom, box.right, box.top))
    return right_half.bbox().height() < left_half.bbox().height()


def _margins_nm(region: Region, spare_nm: float) -> dict[str, float]:
    """Return how far each mask passes the fan, to enclose the others as the rules ask."""
    margins_nm = dict.fromkeys(region.masks, 0.0)
    # Each round carries a margin one mask further along a chain of enclosures.
    for _ in region.masks:
        for inner, outer, distance_nm, kind in region.relations:
            if kind != "spacing":
                # Where the fan starts, its slant takes some of the distance.
                wanted_nm = margins_nm[inner] + math.ceil(1.1 * distance_nm) + spare_nm
                margins_nm[outer] = max(margins_nm[outer], wanted_nm)
    return margins_nm


def _whole_pixels_nm(length_nm: float) -> float:
    """Round a length up to whole pixels of the layout's region."""
    return _PIXEL_NM * math.ceil(length_nm / _PIXEL_NM)
