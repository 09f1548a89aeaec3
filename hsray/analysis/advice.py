"""What to say of a budget job's result: which start won, and what to try after a miss."""

import math
import shlex
from collections.abc import Mapping
from typing import Any

import pandas as pd

from hsray.analysis.lineage import lineage
from hsray.job.dotted import look_up
from hsray.problems.columns import MET, MISSED, WORST_CORNER
from hsray.problems.outcomes import Outcome, shown
from hsray.problems.registry import stored_problem
from hsray.problems.waveguide.description import Device
from hsray.results import Results
from hsray.results.reading_results import without_set_aside

_START_NAMES = {
    "noise": "noise",
    "guide": "a routed guide",
    "multimode": "a multimode section",
    "taper": "a taper",
    "bragg": "the Bragg condition",
}
# Margins are in window widths: the distance between a target's two bounds.
# A miss smaller than this is one that a looser bound mends.
_NEAR_MISS = 0.5
# A rise of the margin counts as progress above this.
_LEAST_GAIN = 0.03
# A looser bound leaves this much room, as the next design will differ.
_ROOM = 0.1
# More work helps if the miss is smaller than this many of the last stage's gains.
_GAINS_TO_COME = 4
_BUDGET_FACTOR = 3
_REGION_FACTOR = 1.5
# A region grows by whole hundreds of nanometres on each side, which keeps the guides on the grid.
_GROWTH_STEP_NM = 200


def budget_account(results: Results) -> list[str]:
    """Say what a job spent of its budget, and which start won.

    Args:
        results: A sweep, with all its stages.

    Returns:
        Sentences. There are none unless the job has a budget and a best design.
    """
    if not _has_a_budget_result(results):
        return []
    budget_minutes = results.job["asked"]["job"]["budget"]["core_minutes"]
    spent_minutes = without_set_aside(results).trials["cpu_seconds"].sum() / 60
    spending = f"{spent_minutes:.1f} of its {budget_minutes:g} core-minutes"
    skipped_last_stage = results.of_stage(results.stage_count - 1).trials.empty
    if skipped_last_stage and results.verdict(results.best()).word == MET:
        sentences = [f"The job was met after {spending}, and so ended early."]
    else:
        sentences = [f"The job took {spending}."]

    first_ancestor = lineage(results, results.best())[0]
    start = results.settings(first_ancestor["trial_id"])["start"]
    if start:
        start_count = len(results.of_stage(0).trials)
        start_name = _START_NAMES.get(start.get("shape"), "your own layout")
        sentences.append(f"Of {start_count} starts, the best design grew from {start_name}.")
    return sentences


def advice(results: Results) -> tuple[list[str], str]:
    """Say what limits the best design, and suggest more budget, a looser bound or a larger region.

    Args:
        results: A sweep, with all its stages.

    Returns:
        Sentences, and the command that follows the advice. Both are empty unless the job has a
        budget and its best design misses a target. The command is also empty if no simple change
        is likely to help.
    """
    if not _has_a_budget_result(results):
        return [], ""
    asked = results.job["asked"]
    best_id = results.best()
    region = stored_problem(results.settings(best_id)["problem"]).region
    misses = results.verdict(best_id).misses
    if not misses:
        return [], ""

    worst_miss = misses[0]
    shortfall = -worst_miss.margin
    gain = _last_stage_gain(results, lineage(results, best_id))
    was_improving = gain > _LEAST_GAIN
    sentences = [f"What limits it most is the {worst_miss.sentence}."]
    if was_improving:
        sentences.append("It was still improving.")
    else:
        sentences.append("It had stopped improving.")

    if was_improving and shortfall < _GAINS_TO_COME * gain:
        minutes = _BUDGET_FACTOR * asked["job"]["budget"]["core_minutes"]
        sentences.append("More budget is most likely to help, and builds on these trials.")
        more_budget = {"budget.core_minutes": f"{minutes:g}"}
        return sentences, _run_command(asked, more_budget, results.location)

    looser_bounds = _looser_bounds(asked["job"], misses)
    if region.is_a_line:
        # Teeth beyond a fibre's spot do nothing, so a line gains nothing by growing.
        if not looser_bounds:
            return sentences, ""
        reason = "Its process limits it"
    elif looser_bounds and shortfall < _NEAR_MISS:
        reason = "It is close"
    else:
        sentences.append("It is far from its target, so a larger region is most likely to help.")
        size_nm = [_grown_nm(length_nm) for length_nm in region.size_nm]
        larger_region = {"problem.size_nm": f"[{size_nm[0]:g},{size_nm[1]:g}]"}
        return sentences, _run_command(asked, larger_region, f"{results.location}-larger")
    sentences.append(f"{reason}, so a looser bound is most likely to help.")
    return sentences, _run_command(asked, looser_bounds, f"{results.location}-looser")


def next_command(results: Results) -> str:
    """Return the command that takes the best design further.

    Args:
        results: A sweep, with all its stages.

    Returns:
        The command of `advice` if the design misses a target or breaks its rule, and otherwise
        `hsray handover` if the device is ready for that. It is empty if there is neither.
    """
    if not results.last_stage().is_comparable or not _has_a_score(results):
        return ""
    best_id = results.best()
    verdict = results.verdict(best_id)
    if verdict.word == MISSED or verdict.breaks_its_rule:
        _, command = advice(results)
        return command
    settings = results.settings(best_id)
    if settings.get("corner") is not None:
        return ""
    problem_settings = stored_problem(settings["problem"]).settings
    if isinstance(problem_settings, Device) and problem_settings.wafer:
        return shlex.join(["hsray", "handover", results.location])
    return ""


def _has_a_score(results: Results) -> bool:
    """Return whether any trial of the last stage has a score after binarization."""
    return bool(results.last_stage().ranked()["after"].notna().any())


def _has_a_budget_result(results: Results) -> bool:
    # Only a job with a budget stores what the user "asked" beside the stages made from it.
    return "asked" in results.job and _has_a_score(results)


def _last_stage_gain(results: Results, ancestors: list[pd.Series]) -> float:
    """Return how much the worst margin rose in the last stage, along the best trial's lineage."""
    if len(ancestors) < 2:
        return 0.0
    parent, best = ancestors[-2:]
    if best["stage"] < without_set_aside(results).trials["stage"].max():
        # The stages after it found nothing better.
        return 0.0
    ranking = results.last_stage().ranking.under(WORST_CORNER)
    parent_margin = float(ranking.after(dict(parent.dropna())))
    best_margin = float(ranking.after(dict(best.dropna())))
    gain = best_margin - parent_margin
    if not math.isfinite(gain):
        return 0.0
    return gain


def _grown_nm(length_nm: float) -> float:
    """Return the length of one side of a larger region."""
    steps = math.ceil((_REGION_FACTOR - 1) * length_nm / _GROWTH_STEP_NM)
    return length_nm + _GROWTH_STEP_NM * steps


def _looser_bounds(job: Mapping[str, Any], misses: list[Outcome]) -> dict[str, str]:
    """Return the settings that mend all these misses, or none if one has no simple remedy."""
    changes: dict[str, str] = {}
    # Where two misses share a key, the worse one comes last and decides its value.
    for miss in reversed(misses):
        change = _looser_bound(job, miss)
        if not change:
            return {}
        changes |= change
    return changes


def _looser_bound(job: Mapping[str, Any], miss: Outcome) -> dict[str, str]:
    """Return the setting by which the design would meet one target.

    Args:
        job: The job as the user wrote it. The setting is given in the same form.
        miss: The target, and what the design achieves.

    Returns:
        One dotted key and its value, as `--set` takes them. It is empty if there is no simple one.
    """
    low = miss.low
    high = miss.high
    key = f"problem.{miss.key}"
    is_too_low = low is not None and miss.value < low
    bound = _bound_with_room(miss, is_too_low)

    if miss.unit == "degrees":
        middle_deg = 0.0
        if high is not None and low is not None:
            middle_deg = (high + low) / 2
        return {f"{key}.tolerance_deg": f"{math.ceil(abs(bound - middle_deg))}"}

    # All other bounds are shares of a power.
    if not 0 < bound < 1:
        return {}
    if key.endswith(".split") and low and high:
        tolerance_percent = 100 * abs(bound - (low + high) / 2)
        return {f"{key}_tolerance": f"{tolerance_percent:.2g}"}
    if miss.key.startswith("targets."):
        # A single target may be written without the list around it.
        if isinstance(look_up(job, "problem.targets"), Mapping):
            key = key.replace("targets.0.", "targets.")
        return {key: f"{shown(bound, miss.unit):.3g}"}

    # A window's bound is written either as a share or in dB.
    if is_too_low:
        key += ".min"
    else:
        key += ".max"
    if look_up(job, key) is not None:
        return {key: f"{bound:.3g}"}
    return {f"{key}_db": f"{shown(bound, 'share'):.3g}"}


def _bound_with_room(miss: Outcome, is_too_low: bool) -> float:
    """Return a bound a little beyond what the design achieves, as a share or in degrees."""
    high = miss.high
    if high is None:
        high = 1
    low = miss.low or 0
    room = _ROOM * (high - low)
    if not is_too_low:
        return miss.value + room
    if miss.unit != "degrees":
        # The bound of a small power must stay above zero.
        room = min(room, _ROOM * miss.value)
    return miss.value - room


def _run_command(asked: Mapping[str, Any], changes: Mapping[str, str], out: str) -> str:
    """Return the command that runs the user's job again with these changes, into `out`."""
    words = ["hsray", "run", asked["file"]]
    for override in asked["overrides"]:
        key = override.partition("=")[0].strip()
        if key not in changes:
            words += ["--set", override]
    for key, value in changes.items():
        words += ["--set", f"{key}={value}"]
    return shlex.join([*words, "--out", out])
