"""A rule on a row of teeth. While no tooth comes or goes, it is linear in their edges."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from hsray.geometry.region import Relation
from hsray.geometry.teeth import Teeth
from hsray.process.drc import Rules

# A line or a gap stays wider than its rule by this share, as arcs draw closer away from their axis.
_ARC_SHARE = 0.012
# It also stays wider by these steps of the layout's grid, to which the arcs' corners are rounded.
_ROUNDING_UNITS = 2.5
# A feature below the first of these shares of its rule is removed. If the rest then find no room,
# the next share is tried.
_LEAST_KEPT_SHARES = (0.5, 1.1, 2, np.inf)


class Bounds(NamedTuple):
    """The linear bounds `rows @ flat_edges_nm(teeth) >= least_nm`."""

    #: Shaped (bounds, edges).
    rows: np.ndarray
    #: Shaped (bounds,).
    least_nm: np.ndarray


def flat_edges_nm(teeth: Teeth) -> np.ndarray:
    """Return the edges of all masks, one mask after the other, shaped (edges,)."""
    return np.concatenate(list(teeth.edges_nm.values()))


def with_edges(teeth: Teeth, edges_nm: np.ndarray) -> Teeth:
    """Return the same teeth with their edges at new places, ordered as by `flat_edges_nm`."""
    return replace(teeth, edges_nm=_split_by_mask(teeth, edges_nm))


def within_the_rule(teeth: Teeth, rules: Rules) -> Teeth:
    """Remove the teeth and gaps that are far too narrow, and move the rest to obey the rules.

    Args:
        teeth: Any teeth.
        rules: The rule of each mask.

    Returns:
        The nearest teeth that obey the rules and the region's relations. At worst there are none.
    """
    for least_share in _LEAST_KEPT_SHARES:
        kept = _without_slivers(teeth, rules, least_share)
        edges_nm = flat_edges_nm(kept)
        rows, least_nm = bounds_of(kept, rules)
        move_nm = shortest_move(rows, least_nm - rows @ edges_nm)
        if move_nm is not None:
            return with_edges(kept, edges_nm + move_nm)
    return replace(teeth, edges_nm={mask: np.empty(0) for mask in teeth.edges_nm})


def shortest_move(rows: np.ndarray, least: np.ndarray) -> np.ndarray | None:
    """Find the shortest vector d with `rows @ d >= least`.

    This is the least-distance programming of Lawson and Hanson (1974). With E = [rows'; least'] and
    f = (0, ..., 0, 1), non-negative least squares gives the u >= 0 with the smallest residual
    r = E u - f. Then d = -r[:-1] / r[-1], and r = 0 means that the bounds contradict each other.

    Args:
        rows: The bounds' coefficients, shaped (bounds, variables).
        least: Their right-hand sides, shaped (bounds,).

    Returns:
        The vector d, shaped (variables,), or None if none was found.
    """
    variable_count = rows.shape[1]
    if not (least > 0).any():
        return np.zeros(variable_count)
    scale = least.max()
    system = np.vstack([rows.T, least / scale])
    target = np.zeros(variable_count + 1)
    target[-1] = 1
    multipliers, _ = nnls(system, target, maxiter=50 * len(least))
    residual = system @ multipliers - target
    if residual[-1] > -1e-9:
        return None
    move = -scale * residual[:-1] / residual[-1]
    # Where bounds repeat each other, the least squares may stop short.
    if not (rows @ move >= least - 1e-3).all():
        return None
    return move


def bounds_of(teeth: Teeth, rules: Rules) -> Bounds:
    """State the rules as linear bounds on the edges.

    Args:
        teeth: The teeth. Their present places decide which edges of two masks face each other.
        rules: The rule of each mask.

    Returns:
        Bounds that keep the edges in the region, each tooth and gap wide enough, and the masks in
        their relations.
    """
    edge_count = len(flat_edges_nm(teeth))
    # For each mask, the rows that pick its edges out of the flat edges.
    picks_by_mask = _split_by_mask(teeth, np.eye(edge_count))
    rows = []
    least_nm = []
    for mask, picks in picks_by_mask.items():
        if len(picks) == 0:
            continue
        # The first and the last edge stay in the region.
        rows += [picks[0], -picks[-1]]
        least_nm += [0.0, -teeth.region.size_nm[0]]
        # Each edge keeps its distance from the next.
        rows.extend(np.diff(picks, axis=0))
        least_nm.extend(_least_lengths_nm(teeth, rules, mask))

    for relation in teeth.region.relations:
        distance_nm = relation.distance_nm
        if distance_nm:
            distance_nm = _with_allowance_nm(distance_nm, rules[relation.mask].unit_nm)
        own_picks = picks_by_mask[relation.mask]
        other_picks = picks_by_mask[relation.other]
        for edge, other_edge, direction in _facing_edges(teeth, relation):
            rows.append(direction * (other_picks[other_edge] - own_picks[edge]))
            least_nm.append(distance_nm)
    return Bounds(np.reshape(rows, (len(rows), edge_count)), np.array(least_nm))


def _split_by_mask(teeth: Teeth, per_edge: np.ndarray) -> dict[str, np.ndarray]:
    """Split an array whose first axis follows `flat_edges_nm` into each mask's part."""
    edge_counts = [len(edges_nm) for edges_nm in teeth.edges_nm.values()]
    parts = np.split(per_edge, np.cumsum(edge_counts)[:-1])
    return dict(zip(teeth.edges_nm, parts, strict=True))


def _with_allowance_nm(length_nm: float, unit_nm: float) -> float:
    """Return the length to aim at, so that a layout of rounded arcs still has `length_nm`."""
    return (1 + _ARC_SHARE) * length_nm + _ROUNDING_UNITS * unit_nm


def _is_gap(teeth: Teeth, mask: str) -> np.ndarray:
    """Return for each stretch between two neighbouring edges whether it is void."""
    return teeth.signs(mask)[:-1] > 0


def _least_lengths_nm(teeth: Teeth, rules: Rules, mask: str) -> np.ndarray:
    """Return the least length of each stretch between two neighbouring edges."""
    rule = rules[mask]
    width_nm = _with_allowance_nm(rule.width_nm, rule.unit_nm)
    spacing_nm = _with_allowance_nm(rule.spacing_nm, rule.unit_nm)
    return np.where(_is_gap(teeth, mask), spacing_nm, width_nm)


def _facing_edges(teeth: Teeth, relation: Relation) -> Iterator[tuple[int, int, int]]:
    """Yield each edge of a tooth, the other mask's edge that it must not pass, and the way there.

    Edges go by their index in their mask, and the way is -1 or +1 along x. A tooth belongs to the
    stretch of the other mask in which its middle lies.
    """
    own_edges_nm = teeth.edges_nm[relation.mask]
    other_edges_nm = teeth.edges_nm[relation.other]
    if len(own_edges_nm) == 0:
        return
    for tooth, span_nm in enumerate(teeth.solids_nm(relation.mask)):
        left_edge = 2 * tooth
        if teeth.is_solid_outside(relation.mask):
            # The first tooth is the guide, which has no left edge.
            left_edge -= 1
        next_other_edge = int(other_edges_nm.searchsorted(span_nm.mean()))
        leftwards = (left_edge, next_other_edge - 1, -1)
        rightwards = (left_edge + 1, next_other_edge, 1)
        for edge, other_edge, direction in (leftwards, rightwards):
            both_exist = 0 <= edge < len(own_edges_nm) and 0 <= other_edge < len(other_edges_nm)
            if both_exist:
                yield edge, other_edge, direction


def _without_slivers(teeth: Teeth, rules: Rules, least_share: float) -> Teeth:
    """Remove what is narrower than this share of its rule, and keep each mask to its relations."""
    for mask in teeth.edges_nm:
        teeth = _without_narrow_stretches(teeth, rules, mask, least_share)
        teeth = _cut_back(teeth, mask)
        # A cut leaves new slivers. Only the solid ones can go without undoing it.
        teeth = _without_narrow_stretches(teeth, rules, mask, least_share, only_solid=True)
    return teeth


def _without_narrow_stretches(
    teeth: Teeth, rules: Rules, mask: str, least_share: float, only_solid: bool = False
) -> Teeth:
    """Remove a mask's narrow teeth and gaps. The narrowest goes first and joins its neighbours."""
    while len(teeth.edges_nm[mask]) > 0:
        edges_nm = teeth.edges_nm[mask]
        shares = np.diff(edges_nm) / _least_lengths_nm(teeth, rules, mask)
        if only_solid:
            shares[_is_gap(teeth, mask)] = np.inf
        if shares.min() >= least_share:
            break
        narrowest = shares.argmin()
        teeth = _with_mask_edges(teeth, mask, np.delete(edges_nm, [narrowest, narrowest + 1]))
    return teeth


def _cut_back(teeth: Teeth, mask: str) -> Teeth:
    """Cut a mask back to where its relations allow it, ignoring their distances."""
    for relation in teeth.region.relations:
        if relation.mask != mask:
            continue
        all_edges_nm = np.union1d(teeth.edges_nm[mask], teeth.edges_nm[relation.other])
        stretch_starts_nm = np.r_[-np.inf, all_edges_nm]
        is_allowed = _is_solid_after(teeth, relation.other, stretch_starts_nm)
        if relation.kind == "spacing":
            is_allowed = ~is_allowed
        is_solid = _is_solid_after(teeth, mask, stretch_starts_nm) & is_allowed
        teeth = _with_mask_edges(teeth, mask, all_edges_nm[np.diff(is_solid)])
    return teeth


def _is_solid_after(teeth: Teeth, mask: str, places_nm: np.ndarray) -> np.ndarray:
    """Return whether the mask is solid just to the right of each place."""
    edges_passed = teeth.edges_nm[mask].searchsorted(places_nm, side="right")
    has_the_outer_tone = edges_passed % 2 == 0
    return has_the_outer_tone == teeth.is_solid_outside(mask)


def _with_mask_edges(teeth: Teeth, mask: str, edges_nm: np.ndarray) -> Teeth:
    return replace(teeth, edges_nm={**teeth.edges_nm, mask: edges_nm})
