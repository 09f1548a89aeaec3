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

_USUAL_HALF_ANGLE = math.radians(15)
# How far the film goes on beyond the design.
_TAIL_NM = 2000
# A chord of this angle stays within 1 nm of an arc that is 50 um from the apex.
_CHORD_ANGLE = 0.012
_PIXEL_NM = 100
# On the fan's slanted sides, a mask passes the one that stands on it by this much more.
_ROUNDING_NM = 10


@dataclass(frozen=True)
class _Fan:
    """Places along x count from the design's left end, and along y from the axis."""

    has_arcs: bool
    #: From the guide's end to the design's left end.
    taper_nm: float
    #: Under the fibre.
    half_width_nm: float
    half_angle: float
    eccentricity: float

    @classmethod
    def of(cls, settings: CouplerSettings) -> Self:
        bragg, fibre, layout = BraggCondition.of(settings), settings.fibre, settings.layout
        width_nm, x_nm = settings.layout_width_nm, fibre.place_nm(settings.size_nm)[0]
        has_arcs = layout.teeth == "arcs"
        if has_arcs:
            usual_nm = max(width_nm / 2 / _USUAL_HALF_ANGLE - x_nm, width_nm / 4)
        else:
            # The walls then spread half as fast as the light would without them.
            usual_nm = bragg.indices[0] * width_nm**2 / bragg.wavelength_nm
        taper_nm = _whole_pixels_nm(layout.taper_nm or usual_nm)
        half_angle = width_nm / 2 / max(taper_nm + x_nm, 1)
        return cls(
            has_arcs, taper_nm, width_nm / 2, half_angle, bragg.of_the_fibre / bragg.indices[0]
        )

    def edge_nm(self, x_nm: float, margin_nm: float) -> np.ndarray:
        """The corners (count, 2) of the edge that crosses the axis there, from the bottom up."""
        if not self.has_arcs:
            return np.array([(x_nm, way * (self.half_width_nm + margin_nm)) for way in (-1, 1)])
        on_axis_nm, e = self.taper_nm + x_nm, self.eccentricity
        chords = math.ceil(self.half_angle / _CHORD_ANGLE)
        angles = np.linspace(-1, 1, 2 * chords + 1) * self.half_angle
        if margin_nm:
            # The other corners stay, so that the edges of two masks can lie on each other.
            outermost = self.half_angle + margin_nm / on_axis_nm
            angles = np.r_[-outermost, angles, outermost]
        radii_nm = on_axis_nm * (1 - e) / (1 - e * np.cos(angles))
        return np.c_[radii_nm * np.cos(angles) - self.taper_nm, radii_nm * np.sin(angles)]

    def throat_nm(
        self, guide_width_nm: float, at_the_guide_nm: float, margin_nm: float
    ) -> np.ndarray:
        """The corners at the guide, from the bottom one of the fan round to its top one."""
        half_nm = guide_width_nm / 2 + at_the_guide_nm
        if self.has_arcs:
            flare_nm = guide_width_nm / 2 / math.tan(self.half_angle) - self.taper_nm
            lower = [(min(flare_nm, -self.taper_nm / 2), -half_nm), (-self.taper_nm, -half_nm)]
        else:
            lower = [(-_TAIL_NM / 2, -self.half_width_nm - margin_nm), (-self.taper_nm, -half_nm)]
        return np.vstack([lower, np.multiply(lower[::-1], (1, -1))])


def laid_out(settings: CouplerSettings, design: Design) -> tuple[Design, tuple[float, float]]:
    """The coupler in the plane, with its guide on the left; and the fibre's place in it."""
    fan, teeth = _Fan.of(settings), Teeth.of_design(design)
    margins_nm, at_the_guide_nm = (_margins_nm(design.region, nm) for nm in (_ROUNDING_NM, 0))
    guide_nm, end_nm = settings.layout.guide_width_nm, settings.length_nm + _TAIL_NM
    widest_nm = max(margins_nm.values())
    half_nm = _whole_pixels_nm(fan.edge_nm(end_nm, widest_nm)[-1, 1])
    origin_nm, masks = np.array([fan.taper_nm, half_nm]), {}
    for mask, drawn in design.outlines().items():
        margin_nm, polygons = margins_nm[mask], db.Region()
        for start_nm, stop_nm in teeth.solids_nm(mask):
            far = fan.edge_nm(min(stop_nm, end_nm - widest_nm + margin_nm), margin_nm)[::-1]
            if math.isinf(start_nm):
                near = fan.throat_nm(guide_nm, at_the_guide_nm[mask], margin_nm)
            else:
                near = fan.edge_nm(start_nm, margin_nm)
            corners = np.rint(np.vstack([near, far]) / drawn.unit_nm) + origin_nm // drawn.unit_nm
            polygons += Outline.of_rings([corners.astype(int)], drawn.unit_nm).polygons
        masks[mask] = Outline(polygons.merged(), drawn.unit_nm)
    size_nm = fan.taper_nm + end_nm, 2 * half_nm
    guides = (Guide("left", 0, guide_nm + 2 * nm, mask) for mask, nm in at_the_guide_nm.items())
    region = replace(
        design.region,
        shape=tuple(math.ceil(nm / _PIXEL_NM) for nm in size_nm),
        pixel_nm=_PIXEL_NM,
        size_nm=size_nm,
        guides=tuple(guide for guide in guides if teeth.is_solid_outside(guide.mask)),
        is_a_line=False,
    )
    fibre_nm = fan.taper_nm + settings.fibre.place_nm(settings.size_nm)[0], half_nm
    return Design(region, masks), fibre_nm


def middle_line(drawing: Drawing, region: Region) -> tuple[Design, float | None]:
    """The teeth on a layout's axis, and the x of its fibre's target if hsray drew one.

    In another program's layout, x counts from the first edge after the guide.
    """
    box, unit_nm, length_nm = drawing.extent(), drawing.unit_nm, region.size_nm[0]
    way = -1 if has_its_guide_on_the_right(drawing) else 1
    axis = db.Edge(box.left, box.center().y, box.right, box.center().y)
    edges_nm = {}
    for mask, solid in drawing.solid_in(box).items():
        inside = (db.Edges(axis) & solid).merged()
        places = {point.x for edge in inside.each() for point in (edge.p1, edge.p2)}
        edges_nm[mask] = np.sort(way * unit_nm * np.array([*places], float))
        if region.by_mask[mask].guides:
            edges_nm[mask] = edges_nm[mask][1:-1]
    every_nm = np.concatenate([*edges_nm.values()])
    if drawing.stamp:
        start_nm = drawing.stamp.size_nm[0] - _TAIL_NM - length_nm
    else:
        start_nm = every_nm.min(initial=math.inf)
    if len(every_nm) and not start_nm <= every_nm.min() <= every_nm.max() <= start_nm + length_nm:
        raise InputError(
            f"has teeth from {every_nm.min() - start_nm:g} to {every_nm.max() - start_nm:g} nm, "
            f"but the problem's length_nm is {length_nm:g}."
        )
    design = Teeth(region, {mask: own - start_nm for mask, own in edges_nm.items()}).design(unit_nm)
    target_nm = drawing.fibre_target_nm() if drawing.stamp else None
    return design, None if target_nm is None else target_nm[0] - start_nm


def has_its_guide_on_the_right(drawing: Drawing) -> bool:
    """Whether that half is the narrower one."""
    if drawing.stamp:
        return False
    box = drawing.extent()
    whole = sum(drawing.solid_in(box).values(), db.Region())
    halves = (db.Box(x, box.bottom, box.center().x, box.top) for x in (box.left, box.right))
    left, right = ((whole & db.Region(half)).bbox().height() for half in halves)
    return right < left


def _margins_nm(region: Region, spare_nm: float) -> dict[str, float]:
    """How far each mask passes the fan, to enclose the others as the rules ask."""
    margins_nm = dict.fromkeys(region.masks, 0.0)
    for _ in region.masks:
        for mask, other, distance_nm, kind in region.relations:
            if kind != "spacing":
                # Where the fan starts, its slant takes some of the distance.
                wanted_nm = margins_nm[mask] + math.ceil(1.1 * distance_nm) + spare_nm
                margins_nm[other] = max(margins_nm[other], wanted_nm)
    return margins_nm


def _whole_pixels_nm(length_nm: float) -> float:
    return _PIXEL_NM * math.ceil(length_nm / _PIXEL_NM)
