"""Bringing what an earlier release stored into today's form, as it is read.

No other module knows what an earlier release did. A folder that was continued holds rows and design
files of several releases, so each is told by its content. Only `hsray run` writes the upgrade back.
"""

import math
from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pyarrow as pa

from hsray.problems.columns import (
    ADDED_COLUMNS,
    BINARIZED,
    MISSED,
    OVER_ETCH,
    RESCORED,
    UNDECIDED,
    UNDER_ETCH,
    VERDICT,
    VERDICT_REASON,
    WORST_ETCH,
    users_column,
)
from hsray.problems.outcomes import Outcome
from hsray.problems.ranking import Ranking
from hsray.scoring.assessment import trace_json
from hsray.scoring.verdict import RuleResult, TargetResult, Verdict
from hsray.support.revision import ALGORITHM_REVISION

OUTDATED = "it was solved by an earlier revision of hsray, and `hsray handover` judges it anew"
_RECORDED_MISS = "the release that solved it found that it misses a target or breaks its rule"
#: Format 1 told of a miss in a warning that starts so.
_MISS_WARNING = "the design misses its windows"
_RULE_WARNINGS = ("fails KLayout's check", "below min_feature_nm")
_FIRST_REVISION = 1
#: The metrics that release 00569fc gave under an etch error, each with what picks the worse of two.
_WORSE_OF: dict[str, np.ufunc] = {
    **dict.fromkeys(["loss", "uniformity_error"], np.fmax),
    **dict.fromkeys(["margin", "transmission", "worst_transmission", "score"], np.fmin),
}


def upgraded_manifest(manifest: dict[str, Any]) -> dict[str, Any]:
    if "is_comparable" not in manifest:
        manifest = manifest | {"ranking": _first_releases_ranking(manifest), "is_comparable": True}
    for ranked in (manifest, *manifest.get("stages", ())):
        if ranked["ranking"]["metric"] in ADDED_COLUMNS:
            ranked["ranking"]["metric"] = users_column(ranked["ranking"]["metric"])
    return manifest


def upgraded_trials(part: pa.Table) -> pa.Table:
    """Give a part of the trials table today's columns. It is itself if it has them."""
    part = _with_users_metrics_aside(part)
    if "algorithm_revision" not in part.column_names:
        part = part.append_column("algorithm_revision", pa.repeat(_FIRST_REVISION, len(part)))
    revisions = {*part["algorithm_revision"].unique().to_pylist()}
    if revisions <= {ALGORITHM_REVISION, None} and VERDICT in part.column_names:
        return part
    part = _with_worst_etch(part)
    words = []
    reasons = []
    for row in part.to_pylist():
        word, reason = _todays_verdict(row)
        words.append(word)
        reasons.append(reason)
    part = _with_column(part, VERDICT, pa.array(words, pa.string()))
    return _with_column(part, VERDICT_REASON, pa.array(reasons, pa.string()))


def upgraded_steps(part: pa.Table) -> pa.Table:
    """Move a user's metrics aside, as in the trials table."""
    taken = {*part.column_names} & ADDED_COLUMNS - {"corner_width_nm"}
    if not taken:
        return part
    return part.rename_columns({name: users_column(name) for name in taken})


def upgraded_details(
    details: dict[str, Any], row: Mapping[str, Any], problem_values: Mapping[str, Any]
) -> dict[str, Any]:
    """Give a design file's `details` a verdict that holds today. `row` has no missing values."""
    if row["algorithm_revision"] == ALGORITHM_REVISION:
        return details
    if VERDICT in details:
        verdict = Verdict.of_json(details)
    else:
        details = _with_targets(details, row, problem_values)
        verdict = _verdict_of_format_1(details, row, problem_values)
        # Its yield, which had no interval, stays in the trials table.
        details.get("tolerance", {}).pop("share_met", None)
    return details | replace(verdict, doubts=[OUTDATED]).as_json()


def upgraded_warnings(warnings: list[str]) -> list[str]:
    """Leave out those that tell of a miss, which is now the verdict's to say."""
    told = (_MISS_WARNING, *_RULE_WARNINGS)
    return [line for line in warnings if not any(words in line for words in told)]


def _first_releases_ranking(manifest: Mapping[str, Any]) -> dict[str, Any]:
    """Release 00569fc ignored `robust`, and ranked cells that differ in their aim by their loss."""
    cells = [cell["settings"] for cell in manifest["job"]["cells"]]
    ranking = Ranking(**manifest["ranking"])
    objectives = {cell["problem"].get("objective") for cell in cells}
    if len(objectives) > 1 and None not in objectives:
        ranking = Ranking("margin" if "windows" in objectives else "worst_transmission", True)
    if any(cell["robust"] for cell in cells) and ranking.plain in _WORSE_OF:
        ranking = ranking.under(WORST_ETCH)
    return asdict(ranking)


def _with_users_metrics_aside(part: pa.Table) -> pa.Table:
    """In format 1 a user's metric kept a name of hsray's, and hsray's column became hsray_NAME."""
    names = {*part.column_names}
    moved = {name.removeprefix("hsray_") for name in names if name.startswith("hsray_")}
    renamed = {}
    for name in ADDED_COLUMNS | moved:
        own = users_column(name)
        if BINARIZED.column(name) in names and own != name:
            renamed[BINARIZED.column(name)] = BINARIZED.column(own)
            # In a job with stages, `stage` and `parent_id` were hsray's already.
            if name in names and part[name].type == pa.float64():
                renamed[name] = own
            if name in moved:
                renamed[f"hsray_{name}"] = name
    if not renamed:
        return part
    part = part.rename_columns(renamed)
    if "algorithm_revision" in part.column_names:
        revisions = part["algorithm_revision"].cast(pa.int64()).fill_null(_FIRST_REVISION)
        part = _with_column(part, "algorithm_revision", revisions.combine_chunks())
    return part


def _with_worst_etch(part: pa.Table) -> pa.Table:
    """Release 00569fc stored the score at each etch error, but not the worst of the three."""
    worst = WORST_ETCH.after_binarization()
    for metric, worse_of in _WORSE_OF.items():
        if OVER_ETCH.column(metric) not in part.column_names:
            continue
        columns = [
            BINARIZED.column(metric),
            BINARIZED.column(RESCORED.column(metric)),
            OVER_ETCH.column(metric),
            UNDER_ETCH.column(metric),
            worst.column(metric),
        ]
        table = part.select([name for name in columns if name in part.column_names])
        scores = table.to_pandas().reindex(columns=columns).to_numpy(float).T
        coarse, fine, over, under, stored = scores
        is_lacking = np.isnan(stored) & ~np.isnan(over)
        if not is_lacking.any():
            continue
        as_drawn = np.where(np.isnan(fine), coarse, fine)
        values = np.where(is_lacking, worse_of.reduce([as_drawn, over, under]), stored)
        part = _with_column(part, worst.column(metric), pa.array(values, from_pandas=True))
    return part


def _with_column(part: pa.Table, name: str, values: pa.Array) -> pa.Table:
    if name not in part.column_names:
        return part.append_column(name, values)
    if part[name].combine_chunks().equals(values):
        return part
    return part.set_column(part.column_names.index(name), name, values)


def _todays_verdict(row: Mapping[str, Any]) -> tuple[str | None, str | None]:
    """An earlier revision's miss stands. Its success is no longer taken on trust."""
    is_current = row["algorithm_revision"] == ALGORITHM_REVISION
    if is_current or row["status"] == "failed" or row.get(VERDICT) == MISSED:
        return row.get(VERDICT), row.get(VERDICT_REASON)
    if row.get(VERDICT) is None and _records_a_miss(row):
        return MISSED, Verdict([], recorded_failures=[_RECORDED_MISS]).headline
    return UNDECIDED, Verdict([], doubts=[OUTDATED]).headline


def _records_a_miss(row: Mapping[str, Any]) -> bool:
    if row.get("feasible") == 0 or _MISS_WARNING in (row["warnings"] or ""):
        return True
    if ":" in row["problem"]:
        return False
    # Release 00569fc gave no warning of a miss.
    ranking = Ranking(RESCORED.column("margin"), maximize=True)
    if row.get("worst_etch_margin") is not None or row.get("worst_etch_loss") is not None:
        ranking = ranking.under(WORST_ETCH)
    numbers = {name: value for name, value in row.items() if isinstance(value, float)}
    return bool(ranking.after(numbers) < 0)


def _with_targets(
    details: dict[str, Any], row: Mapping[str, Any], problem_values: Mapping[str, Any]
) -> dict[str, Any]:
    """Release 00569fc stored neither targets nor a spectrum, so they follow from its metrics."""
    if "targets" in details:
        return details
    # Here, as torch is slow to import.
    from hsray.problems.registry import stored_problem
    from hsray.problems.scores import finest
    from hsray.problems.waveguide.description import Device
    from hsray.problems.waveguide.target_scores import power_name

    problem = stored_problem(problem_values)
    metrics = finest(BINARIZED.metrics(row))
    if isinstance(device := problem.settings, Device):
        for nm in device.wavelengths_nm:
            # It stored no power for each port, but only the sum of those that are lit.
            lit = {w.port - 1 for w in device.windows if w.min > 0 and w.holds_at(nm)}
            if len(lit) == 1:
                total = metrics[f"transmission_{nm:g}"]
                metrics.setdefault(power_name(lit.pop(), 0, f"{nm:g}"), total)
    targets = [asdict(outcome) for outcome in problem.outcomes(metrics)]
    return details | {"targets": targets, "spectrum": [*map(trace_json, problem.traces(metrics))]}


def _verdict_of_format_1(
    details: Mapping[str, Any], row: Mapping[str, Any], problem_values: Mapping[str, Any]
) -> Verdict:
    from hsray.problems.registry import stored_problem  # Here, as torch is slow to import.

    problem = stored_problem(problem_values)
    is_rescored = BINARIZED.column(RESCORED.column("loss")) in row
    rule = None
    if row.get("feasible") == 0:
        lines = row.get("warnings", "").splitlines()
        failures = [line for line in lines if any(words in line for words in _RULE_WARNINGS)]
        count = sum(value for name, value in row.items() if name.endswith("_violations"))
        rule = RuleResult("its job's rule", max(1, int(count)), failures or ["it is not feasible."])
    targets = [_target_of_format_1(each) for each in details["targets"]]
    corner_count = len(details.get("tolerance", {}).get("corners", ()))
    if not corner_count and any(target.worst.corner for target in targets):
        corner_count = 3 if "worst_etch_loss" in row else 1
    verdict = Verdict(
        targets,
        model=((is_rescored and problem.fine) or problem).model,
        caveat=problem.caveat,
        corner_count=max(1, corner_count),
        rule=rule,
    )
    if row[VERDICT] == MISSED and verdict.word != MISSED:
        return replace(verdict, recorded_failures=[_RECORDED_MISS])
    return verdict


def _target_of_format_1(stored: Mapping[str, Any]) -> TargetResult:
    """Its place held the corner too, as in "at 1550 nm, when 20 nm wider,"."""
    place, _, corner = stored["place"].rstrip(",").partition(", ")
    tidied = {
        "target": stored["target"].rstrip(","),
        "place": place,
        "corner": corner.removeprefix("when "),
    }
    worst = Outcome(**{**stored, **tidied})
    if corner or math.isnan(worst.value):
        return TargetResult(None, worst)
    return TargetResult(worst, worst)
