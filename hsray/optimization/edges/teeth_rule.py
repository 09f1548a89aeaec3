"""A rule on a row of teeth. While no tooth comes or goes, it is linear in their edges."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from hsray.geometry.region import Relation
from hsray.geometry.teeth import Teeth
from hsray.process.drc import Rules

# A line or a gap stays wider than its rule by this share, and by these steps of the layout's grid:
# arcs draw closer away from their axis, and their corners are rounded to the grid.
_ARC_SHARE, _ROUNDING_UNITS = 0.012, 2.5
# A feature below this share of its rule goes. If the rest then find no room, all narrow ones go.
_KEPT_SHARES = (0.5, 1.1, 2, np.inf)


class Bounds(NamedTuple):
    """rows @ edges >= least, for the edges of all masks one after the other."""

    rows: np.ndarray
    least_nm: np.ndarray


def flat_edges_nm(teeth: Teeth) -> np.ndarray:
    return np.concatenate([*teeth.edges_nm.values()])


def with_edges(teeth: Teeth, edges_nm: np.ndarray) -> Teeth:
    """The same teeth with other `flat_edges_nm`."""
    parts = np.split(edges_nm, np.cumsum([len(each) for each in teeth.edges_nm.values()])[:-1])
    return replace(teeth, edges_nm=dict(zip(teeth.edges_nm, parts, strict=True)))


def within_the_rule(teeth: Teeth, rules: Rules) -> Teeth:
    """The nearest teeth that obey it, less those that are far too narrow."""
    for share in _KEPT_SHARES:
        kept = _without_slivers(teeth, rules, share)
        edges_nm, (rows, least_nm) = flat_edges_nm(kept), bounds_of(kept, rules)
        move_nm = shortest_move(rows, least_nm - rows @ edges_nm)
        if move_nm is not None:
            return with_edges(kept, edges_nm + move_nm)
    return replace(teeth, edges_nm={mask: np.empty(0) for mask in teeth.edges_nm})


def shortest_move(rows: np.ndarray, least: np.ndarray) -> np.ndarray | None:
    """The shortest d with rows @ d >= least, if there is one (Lawson and Hanson, 1974)."""
    if not (least > 0).any():
        return np.zeros(rows.shape[1])
    scale = least.max()
    system, target = np.vstack([rows.T, least / scale]), np.eye(rows.shape[1] + 1)[-1]
    residual = system @ nnls(system, target, maxiter=50 * len(least))[0] - target
    if residual[-1] > -1e-9:
        return None
    move = -scale * residual[:-1] / residual[-1]
    # Where bounds repeat each other, the least squares may stop short.
    return move if (rows @ move >= least - 1e-3).all() else None


def bounds_of(teeth: Teeth, rules: Rules) -> Bounds:
    count = len(flat_edges_nm(teeth))
    # Each edge as a row that picks it, and the region's two ends as none.
    numbers = with_edges(teeth, np.eye(count)).edges_nm
    found: list[tuple[np.ndarray, float]] = []
    for mask, picks in numbers.items():
        if len(picks):
            found += [(picks[0], 0.0), (-picks[-1], -teeth.region.size_nm[0])]
            least_nm = _least_nm(teeth, rules, mask)
            found += zip(np.diff(picks, axis=0), least_nm, strict=True)
    for relation in teeth.region.relations:
        distance_nm = relation.distance_nm and _wider_nm(
            relation.distance_nm, rules[relation.mask].unit_nm
        )
        own, other = numbers[relation.mask], numbers[relation.other]
        for edge, partner, way in _facing_edges(teeth, relation):
            found.append((way * (other[partner] - own[edge]), distance_nm))
    rows = np.reshape([row for row, _ in found], (len(found), count))
    return Bounds(rows, np.array([nm for _, nm in found]))


def _wider_nm(length_nm: float, unit_nm: float) -> float:
    return (1 + _ARC_SHARE) * length_nm + _ROUNDING_UNITS * unit_nm


def _least_nm(teeth: Teeth, rules: Rules, mask: str) -> np.ndarray:
    """For each stretch between two edges."""
    rule = rules[mask]
    width_nm, spacing_nm = (_wider_nm(nm, rule.unit_nm) for nm in (rule.width_nm, rule.spacing_nm))
    return np.where(teeth.signs(mask)[:-1] > 0, spacing_nm, width_nm)


def _facing_edges(teeth: Teeth, relation: Relation) -> Iterator[tuple[int, int, int]]:
    """An edge of a tooth, the edge of the other mask that it must not pass, and the way to that.

    A tooth belongs to the stretch of the other mask in which its middle lies.
    """
    own_nm, other_nm = teeth.edges_nm[relation.mask], teeth.edges_nm[relation.other]
    first = -1 if teeth.is_solid_outside(relation.mask) else 0
    for tooth, span_nm in enumerate(teeth.solids_nm(relation.mask) if len(own_nm) else ()):
        ahead = int(other_nm.searchsorted(span_nm.mean()))
        for edge, partner, way in (
            (first + 2 * tooth, ahead - 1, -1),
            (first + 2 * tooth + 1, ahead, 1),
        ):
            if 0 <= edge < len(own_nm) and 0 <= partner < len(other_nm):
                yield edge, partner, way


def _without_slivers(teeth: Teeth, rules: Rules, share: float) -> Teeth:
    """The narrowest goes first, which widens its neighbours. Then each mask keeps to the others."""
    for mask in teeth.edges_nm:
        teeth = _cut_back(_merged(teeth, rules, mask, share), mask)
        # A cut leaves new slivers. Only the solid ones can go without undoing it.
        teeth = _merged(teeth, rules, mask, share, only_solid=True)
    return teeth


def _merged(teeth: Teeth, rules: Rules, mask: str, share: float, only_solid: bool = False) -> Teeth:
    while len(edges_nm := teeth.edges_nm[mask]):
        shares = np.diff(edges_nm) / _least_nm(teeth, rules, mask)
        if only_solid:
            shares[teeth.signs(mask)[:-1] > 0] = np.inf
        if shares.min() >= share:
            break
        kept_nm = np.delete(edges_nm, shares.argmin() + np.arange(2))
        teeth = replace(teeth, edges_nm={**teeth.edges_nm, mask: kept_nm})
    return teeth


def _cut_back(teeth: Teeth, mask: str) -> Teeth:
    """The mask where its relations allow it, distances aside."""
    for relation in (each for each in teeth.region.relations if each.mask == mask):
        cuts_nm = np.union1d(teeth.edges_nm[mask], teeth.edges_nm[relation.other])
        own, other = (
            (teeth.edges_nm[each].searchsorted(np.r_[-np.inf, cuts_nm], "right") % 2 == 0)
            == teeth.is_solid_outside(each)
            for each in (mask, relation.other)
        )
        is_solid = own & (other != (relation.kind == "spacing"))
        teeth = replace(teeth, edges_nm={**teeth.edges_nm, mask: cuts_nm[np.diff(is_solid)]})
    return teeth
