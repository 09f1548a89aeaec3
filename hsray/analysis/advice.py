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

_STARTS = {
    "noise": "noise",
    "guide": "a routed guide",
    "multimode": "a multimode section",
    "taper": "a taper",
    "bragg": "the Bragg condition",
}
# In window widths: a miss that a looser bound mends, and a gain that counts as progress.
_NEAR_MISS, _LEAST_GAIN = 0.5, 0.03
# More work helps if the miss is no larger than this many of the last stage's gains.
_GAINS_TO_COME = 4
_MORE_BUDGET, _LARGER_REGION = 3, 1.5
# A looser bound leaves this much room, in window widths, as the next design will differ.
_ROOM = 0.1


def account(results: Results) -> list[str]:
    """What was spent, and which start won. Empty unless the job has a budget and a best design."""
    if not _has_a_budget_result(results):
        return []
    asked = results.job["asked"]
    spent = without_set_aside(results).trials["cpu_seconds"].sum() / 60
    budget = f"{spent:.1f} of its {asked['job']['budget']['core_minutes']:g} core-minutes"
    skipped_a_stage = results.of_stage(results.stage_count - 1).trials.empty
    if skipped_a_stage and results.verdict(results.best()).word == MET:
        lines = [f"The job was met after {budget}, and so ended early."]
    else:
        lines = [f"The job took {budget}."]
    if start := results.settings(lineage(results, results.best())[0]["trial_id"])["start"]:
        raced = len(results.of_stage(0).trials)
        name = _STARTS.get(start.get("shape"), "your own layout")
        lines.append(f"Of {raced} starts, the best design grew from {name}.")
    return lines


def advice(results: Results) -> tuple[list[str], str]:
    """Sentences on what limits the best design, and a command. Both are empty unless it misses."""
    if not _has_a_budget_result(results):
        return [], ""
    asked, best = results.job["asked"], results.best()
    problem = stored_problem(results.settings(best)["problem"])
    misses = results.verdict(best).misses
    if not misses:
        return [], ""
    limit, gain = misses[0], _last_gain(results, lineage(results, best))
    lines = [f"What limits it most is the {limit.sentence}."]
    lines.append(f"It {'was still' if gain > _LEAST_GAIN else 'had stopped'} improving.")
    if gain > _LEAST_GAIN and -limit.margin < _GAINS_TO_COME * gain:
        minutes = _MORE_BUDGET * asked["job"]["budget"]["core_minutes"]
        lines.append("More budget is most likely to help, and builds on these trials.")
        return lines, _command(asked, {"budget.core_minutes": f"{minutes:g}"}, results.location)
    looser = [_looser(asked["job"], each) for each in reversed(misses)]
    # Teeth beyond a fibre's spot do nothing, so a line gains nothing by growing.
    if (-limit.margin < _NEAR_MISS or problem.region.is_a_line) and all(looser):
        reason = "Its process limits it" if problem.region.is_a_line else "It is close"
        lines.append(f"{reason}, so a looser bound is most likely to help.")
        changes = {key: value for each in looser for key, value in each.items()}
        return lines, _command(asked, changes, f"{results.location}-looser")
    if problem.region.is_a_line:
        return lines, ""
    # Whole hundreds of nanometres keep the guides on the grid.
    size_nm = [
        nm + 200 * math.ceil((_LARGER_REGION - 1) * nm / 200) for nm in problem.region.size_nm
    ]
    lines.append("It is far from its target, so a larger region is most likely to help.")
    larger = {"problem.size_nm": f"[{size_nm[0]:g},{size_nm[1]:g}]"}
    return lines, _command(asked, larger, f"{results.location}-larger")


def next_command(results: Results) -> str:
    """Give the command that takes the best design further. It is empty if there is none."""
    last = results.last_stage()
    if not (last.is_comparable and last.ranked()["after"].notna().any()):
        return ""
    verdict = results.verdict(best := results.best())
    if verdict.word == MISSED or verdict.breaks_its_rule:
        return advice(results)[1]
    if results.settings(best).get("corner") is not None:
        return ""
    problem = stored_problem(results.settings(best)["problem"]).settings
    if isinstance(problem, Device) and problem.wafer:
        return shlex.join(["hsray", "handover", results.location])
    return ""


def _has_a_budget_result(results: Results) -> bool:
    return "asked" in results.job and results.last_stage().ranked()["after"].notna().any()


def _last_gain(results: Results, ancestors: list[pd.Series]) -> float:
    """How much the worst margin rose in the last stage."""
    if len(ancestors) < 2:
        return 0.0
    if ancestors[-1]["stage"] < without_set_aside(results).trials["stage"].max():
        # The stages after it found nothing better.
        return 0.0
    ranking = results.last_stage().ranking.under(WORST_CORNER)
    before, after = (float(ranking.after(dict(each.dropna()))) for each in ancestors[-2:])
    return after - before if math.isfinite(after - before) else 0.0


def _looser(job: Mapping[str, Any], outcome: Outcome) -> dict[str, str]:
    """The change by which the design would meet this target. Empty if there is no simple one."""
    low, high, key = outcome.low, outcome.high, f"problem.{outcome.key}"
    is_low = low is not None and outcome.value < low
    room = _ROOM * ((1 if high is None else high) - (low or 0))
    if is_low and outcome.unit != "degrees":
        room = min(room, _ROOM * outcome.value)
    bound = outcome.value + (-room if is_low else room)
    if outcome.unit == "degrees":
        middle = (high + low) / 2 if high is not None and low is not None else 0
        return {f"{key}.tolerance_deg": f"{math.ceil(abs(bound - middle))}"}
    if not 0 < bound < 1:
        return {}
    if key.endswith(".split") and low and high:
        return {f"{key}_tolerance": f"{100 * abs(bound - (low + high) / 2):.2g}"}
    if outcome.key.startswith("targets."):
        if isinstance(look_up(job, "problem.targets"), Mapping):
            key = key.replace("targets.0.", "targets.")
        return {key: f"{shown(bound, outcome.unit):.3g}"}
    key += ".min" if is_low else ".max"
    if look_up(job, key) is not None:
        return {key: f"{bound:.3g}"}
    return {f"{key}_db": f"{shown(bound, 'share'):.3g}"}


def _command(asked: Mapping[str, Any], changes: Mapping[str, str], out: str) -> str:
    kept = [each for each in asked["overrides"] if each.partition("=")[0].strip() not in changes]
    overrides = [*kept, *(f"{key}={value}" for key, value in changes.items())]
    words = [word for override in overrides for word in ("--set", override)]
    return shlex.join(["hsray", "run", asked["file"], *words, "--out", out])
