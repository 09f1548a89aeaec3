"""Distance on the sphere: how far runs travel, and which designs are really different.

With its pixels written as -1 and +1, a binary design of N pixels is a corner of a hypercube. All
corners lie on one sphere, whose radius is sqrt(N).
"""

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from hsray.analysis.scored_trials import score_of, scored_trials
from hsray.errors import InputError

if TYPE_CHECKING:
    from hsray.results import Results

# Binary designs this far apart differ in a quarter of their pixels; unrelated ones are at 90.
FAMILY_ANGLE_DEG = 60.0


def path_lengths(results: "Results") -> pd.DataFrame:
    """Return how far each trial's design travelled on the sphere.

    Args:
        results: A sweep, as `hsray.load` returns it.

    Returns:
        A row for each trial id, with its `cell`, `seed` and `status`, its number of `steps`, and
        the sums over those steps: its `path_length` and its `flipped_pixels`.
    """
    steps = results.steps.reindex(columns=["trial_id", "step", "step_distance", "flipped_pixels"])
    travelled = steps.groupby("trial_id", observed=True).agg(
        steps=("step", "max"),
        path_length=("step_distance", "sum"),
        flipped_pixels=("flipped_pixels", "sum"),
    )
    trials = results.trials.set_index("trial_id")
    return trials[["cell", "seed", "status"]].join(travelled)


def distances(results: "Results", trial_ids: Iterable[str] | None = None) -> pd.DataFrame:
    """Return the distance on the sphere between each pair of binarized designs.

    The distance is their angle in radians, times the square root of the number of pixels. Designs
    of different shapes lie on different spheres, and their distance is NaN.

    Args:
        results: A sweep, as `hsray.load` returns it.
        trial_ids: The trials to compare; by default all that finished.

    Returns:
        A symmetric table, with a row and a column for each trial id.
    """
    if trial_ids is None:
        trial_ids = _finished_trials(results)["trial_id"]
    ids = list(trial_ids)
    designs = _binarized_designs(results, ids)
    radii = np.sqrt([design.size for design in designs])
    return pd.DataFrame(np.radians(angles_deg(designs)) * radii, index=ids, columns=ids)


def families(results: "Results", angle_deg: float = FAMILY_ANGLE_DEG) -> pd.DataFrame:
    """Group the usable trials into families of similar designs.

    A design founds a family if it is at least `angle_deg` from every better founder, and joins
    the nearest of them if not. Failed, pruned and infeasible trials are in none.

    Args:
        results: A sweep, as `hsray.load` returns it.
        angle_deg: The least angle between two founders, above 0 and at most 180.

    Returns:
        A row for each trial id, best first, with its `cell`, `seed` and score, its `family`, that
        family's `founder`, and its `angle_deg` to the founder. Families are numbered from 1, best
        first.
    """
    if not 0 < angle_deg <= 180:
        raise InputError(f"angle_deg: should be above 0 and at most 180; got {angle_deg}.")
    score = score_of(results)
    trials = _finished_trials(results).query("eligible")
    pair_angles_deg = angles_deg(_binarized_designs(results, trials["trial_id"]))
    founders = founder_indices(pair_angles_deg, angle_deg)
    _, family_indices = np.unique(founders, return_inverse=True)
    columns = {
        "cell": trials["cell"],
        "seed": trials["seed"],
        score.binary: trials["after"],
        "family": family_indices + 1,
        "founder": trials["trial_id"].to_numpy()[founders],
        "angle_deg": pair_angles_deg[np.arange(len(trials)), founders],
    }
    return pd.DataFrame(columns).set_index(trials["trial_id"])


def distinct_best(
    results: "Results", k: int = 5, angle_deg: float = FAMILY_ANGLE_DEG
) -> pd.DataFrame:
    """Return the best designs that really differ: the founders of the best `k` families.

    Args:
        results: A sweep, as `hsray.load` returns it.
        k: The most designs to return.
        angle_deg: The least angle between two founders, as for `families`.

    Returns:
        A row for each founder's trial id, best first, with its `cell`, `seed` and score, its
        `family`, and how many `members` that family has.
    """
    if k < 1:
        raise InputError(f"k: should be at least 1; got {k}.")
    table = families(results, angle_deg)
    table["members"] = table.groupby("family")["family"].transform("size")
    founders = table[table.index == table["founder"]]
    return founders.drop(columns=["founder", "angle_deg"]).head(k)


def angles_deg(designs: list[np.ndarray]) -> np.ndarray:
    """Return the angle between each pair of designs: arccos(1 - 2 differing pixels / all pixels).

    Args:
        designs: Boolean arrays, of any shapes.

    Returns:
        Degrees, shaped (designs, designs). Two designs of different shapes have NaN.
    """
    angles = np.full((len(designs), len(designs)), np.nan)
    for shape in {design.shape for design in designs}:
        group = [index for index, design in enumerate(designs) if design.shape == shape]
        # Single precision counts exactly up to 16 million pixels.
        corners = np.array([designs[index].ravel() for index in group], np.float32) * 2 - 1
        cosines = (corners @ corners.T).astype(float) / math.prod(shape)
        angles[np.ix_(group, group)] = np.degrees(np.arccos(cosines.clip(-1, 1)))
    return angles


def founder_indices(pair_angles_deg: np.ndarray, angle_deg: float) -> np.ndarray:
    """Find the founder of each design's family, by the rule of `families`.

    Args:
        pair_angles_deg: The result of `angles_deg`, for designs that are ordered best first.
        angle_deg: The least angle between two founders.

    Returns:
        The index of each design's founder, shaped (designs,). A founder has its own index.
    """
    founders: list[int] = []
    founder_of = np.arange(len(pair_angles_deg))
    for index, row_deg in enumerate(np.nan_to_num(pair_angles_deg, nan=np.inf)):
        to_founders_deg = row_deg[founders]
        is_near_a_founder = bool(founders) and to_founders_deg.min() < angle_deg - 1e-9
        if is_near_a_founder:
            founder_of[index] = founders[to_founders_deg.argmin()]
        else:
            founders.append(index)
    return founder_of


def _finished_trials(results: "Results") -> pd.DataFrame:
    """Return the trials that have a score after binarization, best first."""
    return scored_trials(results, score_of(results)).dropna(subset="after")


def _binarized_designs(results: "Results", trial_ids: Iterable[str]) -> list[np.ndarray]:
    return [results.design(trial_id) > 0.5 for trial_id in trial_ids]
