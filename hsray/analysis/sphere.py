"""Distance on the sphere: how far runs travel, and which designs are really different."""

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
    """Per trial: its `steps`, its `path_length` on the sphere, and all its `flipped_pixels`."""
    steps = results.steps.reindex(columns=["trial_id", "step", "step_distance", "flipped_pixels"])
    travelled = steps.groupby("trial_id", observed=True).agg(
        steps=("step", "max"),
        path_length=("step_distance", "sum"),
        flipped_pixels=("flipped_pixels", "sum"),
    )
    return results.trials.set_index("trial_id")[["cell", "seed", "status"]].join(travelled)


def distances(results: "Results", trial_ids: Iterable[str] | None = None) -> pd.DataFrame:
    """The distance between each pair of binarized designs; by default, of all finished trials.

    Designs of different shapes lie on different spheres, and their distance is NaN.
    """
    ids = list(_finished(results)["trial_id"] if trial_ids is None else trial_ids)
    designs = [results.design(trial_id) > 0.5 for trial_id in ids]
    radii = np.sqrt([design.size for design in designs])
    return pd.DataFrame(np.radians(angles_deg(designs)) * radii, index=ids, columns=ids)


def families(results: "Results", angle_deg: float = FAMILY_ANGLE_DEG) -> pd.DataFrame:
    """Each usable trial, best first, with its `family`, and the angle to that one's `founder`.

    A design founds a family if it is at least `angle_deg` from every better founder, and joins
    the nearest of them if not. Families are numbered from 1, best first. Failed, pruned and
    infeasible trials are in none.
    """
    if not 0 < angle_deg <= 180:
        raise InputError(f"angle_deg: should be above 0 and at most 180; got {angle_deg}.")
    score = score_of(results)
    trials = _finished(results).query("eligible")
    angles = angles_deg([results.design(trial_id) > 0.5 for trial_id in trials["trial_id"]])
    founders = founder_indices(angles, angle_deg)
    columns = {
        "cell": trials["cell"],
        "seed": trials["seed"],
        score.binary: trials["after"],
        "family": np.unique(founders, return_inverse=True)[1] + 1,
        "founder": trials["trial_id"].to_numpy()[founders],
        "angle_deg": angles[np.arange(len(trials)), founders],
    }
    return pd.DataFrame(columns).set_index(trials["trial_id"])


def distinct_best(
    results: "Results", k: int = 5, angle_deg: float = FAMILY_ANGLE_DEG
) -> pd.DataFrame:
    """The founders of the best `k` families, and how many `members` each family has."""
    if k < 1:
        raise InputError(f"k: should be at least 1; got {k}.")
    table = families(results, angle_deg)
    table["members"] = table.groupby("family")["family"].transform("size")
    return table[table.index == table["founder"]].drop(columns=["founder", "angle_deg"]).head(k)


def angles_deg(designs: list[np.ndarray]) -> np.ndarray:
    """The angle between each pair of boolean designs: arccos(1 - 2 differing / all pixels)."""
    angles = np.full((len(designs), len(designs)), np.nan)
    for shape in {design.shape for design in designs}:
        group = [index for index, design in enumerate(designs) if design.shape == shape]
        # Single precision counts exactly up to 16 million pixels.
        corners = np.array([designs[index].ravel() for index in group], np.float32) * 2 - 1
        cosines = (corners @ corners.T).astype(float) / math.prod(shape)
        angles[np.ix_(group, group)] = np.degrees(np.arccos(cosines.clip(-1, 1)))
    return angles


def founder_indices(angles: np.ndarray, angle_deg: float) -> np.ndarray:
    """For designs ordered best first, the index of each one's founder."""
    founders: list[int] = []
    chosen = np.arange(len(angles))
    for index, row in enumerate(np.nan_to_num(angles, nan=np.inf)):
        if founders and row[founders].min() < angle_deg - 1e-9:
            chosen[index] = founders[row[founders].argmin()]
        else:
            founders.append(index)
    return chosen


def _finished(results: "Results") -> pd.DataFrame:
    return scored_trials(results, score_of(results)).dropna(subset="after")
