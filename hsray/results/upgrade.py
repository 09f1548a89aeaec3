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
#: It told of a broken rule in a warning that holds one of these.
_RULE_WARNINGS = ("fails KLayout's check", "below min_feature_nm")
_FIRST_REVISION = 1
#: The metrics that release 00569fc gave under an etch error, each with what picks the worse of two.
_WORSE_OF: dict[str, np.ufunc] = {
    "loss": np.fmax,
    "uniformity_error": np.fmax,
    "margin": np.fmin,
    "transmission": np.fmin,
    "worst_transmission": np.fmin,
    "score": np.fmin,
}


def upgraded_manifest(manifest: dict[str, Any]) -> dict[str, Any]:
    """Give a manifest today's rankings.

    Args:
        manifest: The content of `sweep.json`. Its rankings may be changed in place.

    Returns:
        The manifest with `is_comparable`. A ranking by a user's metric whose name hsray has since
        taken names the column to which that metric is moved.
    """
    if "is_comparable" not in manifest:
        manifest = manifest | {"ranking": _first_releases_ranking(manifest), "is_comparable": True}
    for sweep_or_stage in (manifest, *manifest.get("stages", ())):
        ranking = sweep_or_stage["ranking"]
        if ranking["metric"] in ADDED_COLUMNS:
            ranking["metric"] = users_column(ranking["metric"])
    return manifest


def upgraded_trials(part: pa.Table) -> pa.Table:
    """Give a part of the trials table today's columns, and verdicts that hold today.

    Args:
        part: The content of one Parquet file of that table.

    Returns:
        The upgraded table. It is `part` itself if nothing had to change.
    """
    part = _with_users_metrics_aside(part)
    if "algorithm_revision" not in part.column_names:
        part = part.append_column("algorithm_revision", pa.repeat(_FIRST_REVISION, len(part)))
    revisions = set(part["algorithm_revision"].unique().to_pylist())
    is_current = revisions <= {ALGORITHM_REVISION, None}
    if is_current and VERDICT in part.column_names:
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
    """Rename a user's metrics whose names hsray has since taken, as in the trials table.

    Args:
        part: The content of one Parquet file of the steps table.

    Returns:
        The upgraded table. It is `part` itself if nothing had to change.
    """
    # Of the added columns, hsray itself writes only this one into the steps table.
    reserved_names = ADDED_COLUMNS - {"corner_width_nm"}
    taken_names = set(part.column_names) & reserved_names
    if not taken_names:
        return part
    return part.rename_columns({name: users_column(name) for name in taken_names})


def upgraded_details(
    details: dict[str, Any], row: Mapping[str, Any], problem_values: Mapping[str, Any]
) -> dict[str, Any]:
    """Give a design file's details a verdict that holds today.

    Args:
        details: The assessment that the design file stores. It may be changed in place.
        row: The trial's row of the upgraded trials table, with no missing values.
        problem_values: The stored settings of the trial's problem.

    Returns:
        The details. If an earlier revision solved the trial, their verdict carries that as a doubt.
    """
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
    """Return a trial's warnings without those on a miss or a rule, of which the verdict tells."""
    return [line for line in warnings if _MISS_WARNING not in line and not _is_rule_warning(line)]


def _is_rule_warning(line: str) -> bool:
    return any(words in line for words in _RULE_WARNINGS)


def _first_releases_ranking(manifest: Mapping[str, Any]) -> dict[str, Any]:
    """Return the ranking that a manifest of release 00569fc should have had.

    That release ignored `robust`, and ranked cells that differ in their objective by their loss.
    """
    cell_settings = [cell["settings"] for cell in manifest["job"]["cells"]]
    ranking = Ranking(**manifest["ranking"])
    objectives = {settings["problem"].get("objective") for settings in cell_settings}
    if len(objectives) > 1 and None not in objectives:
        if "windows" in objectives:
            ranking = Ranking("margin", maximize=True)
        else:
            ranking = Ranking("worst_transmission", maximize=True)
    is_robust = any(settings["robust"] for settings in cell_settings)
    if is_robust and ranking.plain in _WORSE_OF:
        ranking = ranking.under(WORST_ETCH)
    return asdict(ranking)


def _with_users_metrics_aside(part: pa.Table) -> pa.Table:
    """Rename a user's metrics whose names hsray has since taken, and give hsray those names.

    In format 1 a user's metric kept a name of hsray's, and hsray's column became hsray_NAME.
    """
    names = set(part.column_names)
    displaced_names = {name.removeprefix("hsray_") for name in names if name.startswith("hsray_")}
    renamed = {}
    for name in ADDED_COLUMNS | displaced_names:
        users_name = users_column(name)
        is_users_metric = BINARIZED.column(name) in names
        if not is_users_metric or users_name == name:
            continue
        renamed[BINARIZED.column(name)] = BINARIZED.column(users_name)
        # In a job with stages, `stage` and `parent_id` were hsray's already.
        if name in names and part[name].type == pa.float64():
            renamed[name] = users_name
        if name in displaced_names:
            renamed[f"hsray_{name}"] = name
    if not renamed:
        return part
    part = part.rename_columns(renamed)
    if "algorithm_revision" in part.column_names:
        revisions = part["algorithm_revision"].cast(pa.int64()).fill_null(_FIRST_REVISION)
        part = _with_column(part, "algorithm_revision", revisions.combine_chunks())
    return part


def _with_worst_etch(part: pa.Table) -> pa.Table:
    """Fill in each metric's worst value over the three etches: as drawn, over and under.

    Release 00569fc stored the score at each etch error, but not the worst of them.
    """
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
    """Add or replace a column. Return `part` itself if it has these values already."""
    if name not in part.column_names:
        return part.append_column(name, values)
    if part[name].combine_chunks().equals(values):
        return part
    return part.set_column(part.column_names.index(name), name, values)


def _todays_verdict(row: Mapping[str, Any]) -> tuple[str | None, str | None]:
    """Return a stored trial's verdict and its reason, as they hold today.

    An earlier revision's miss stands. Its success is no longer taken on trust.
    """
    is_current = row["algorithm_revision"] == ALGORITHM_REVISION
    if is_current or row["status"] == "failed" or row.get(VERDICT) == MISSED:
        return row.get(VERDICT), row.get(VERDICT_REASON)
    if row.get(VERDICT) is None and _records_a_miss(row):
        return MISSED, Verdict([], recorded_failures=[_RECORDED_MISS]).headline
    return UNDECIDED, Verdict([], doubts=[OUTDATED]).headline


def _records_a_miss(row: Mapping[str, Any]) -> bool:
    """Say whether a row from before there were verdicts shows a missed target or a broken rule."""
    breaks_its_rule = row.get("feasible") == 0
    warns_of_a_miss = _MISS_WARNING in (row["warnings"] or "")
    if breaks_its_rule or warns_of_a_miss:
        return True
    is_users_own_problem = ":" in row["problem"]
    if is_users_own_problem:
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
    """Add the targets and the spectrum, which release 00569fc did not store, from its metrics."""
    if "targets" in details:
        return details
    # Here, as torch is slow to import.
    from hsray.problems.registry import stored_problem
    from hsray.problems.scores import finest
    from hsray.problems.waveguide.description import Device
    from hsray.problems.waveguide.target_names import power_name

    problem = stored_problem(problem_values)
    metrics = finest(BINARIZED.metrics(row))
    device = problem.settings
    if isinstance(device, Device):
        for wavelength_nm in device.wavelengths_nm:
            # It stored no power for each port, but only the sum of those that are lit.
            lit_ports = {
                window.port - 1
                for window in device.windows
                if window.min > 0 and window.holds_at(wavelength_nm)
            }
            if len(lit_ports) == 1:
                total_power = metrics[f"transmission_{wavelength_nm:g}"]
                name = power_name(lit_ports.pop(), 0, f"{wavelength_nm:g}")
                metrics.setdefault(name, total_power)
    targets = [asdict(outcome) for outcome in problem.outcomes(metrics)]
    spectrum = [trace_json(trace) for trace in problem.traces(metrics)]
    return details | {"targets": targets, "spectrum": spectrum}


def _verdict_of_format_1(
    details: Mapping[str, Any], row: Mapping[str, Any], problem_values: Mapping[str, Any]
) -> Verdict:
    """Build the verdict of a trial in format 1, which stored only its targets and warnings."""
    from hsray.problems.registry import stored_problem  # Here, as torch is slow to import.

    problem = stored_problem(problem_values)
    is_rescored = BINARIZED.column(RESCORED.column("loss")) in row
    scoring_problem = problem
    if is_rescored and problem.fine:
        scoring_problem = problem.fine

    targets = [_target_of_format_1(stored) for stored in details["targets"]]
    corner_count = len(details.get("tolerance", {}).get("corners", ()))
    names_a_corner = any(target.worst.corner for target in targets)
    if not corner_count and names_a_corner and "worst_etch_loss" in row:
        # As drawn, over-etched and under-etched.
        corner_count = 3

    verdict = Verdict(
        targets,
        model=scoring_problem.model,
        caveat=problem.caveat,
        corner_count=max(1, corner_count),
        rule=_broken_rule_of_format_1(row),
    )
    if row[VERDICT] == MISSED and verdict.word != MISSED:
        return replace(verdict, recorded_failures=[_RECORDED_MISS])
    return verdict


def _broken_rule_of_format_1(row: Mapping[str, Any]) -> RuleResult | None:
    """Return the failed rule check that a row's warnings tell of, or None if it broke no rule."""
    if row.get("feasible") != 0:
        return None
    warnings = row.get("warnings", "").splitlines()
    failures = [line for line in warnings if _is_rule_warning(line)]
    violation_count = sum(value for name, value in row.items() if name.endswith("_violations"))
    return RuleResult(
        "its job's rule", max(1, int(violation_count)), failures or ["it is not feasible."]
    )


def _target_of_format_1(stored: Mapping[str, Any]) -> TargetResult:
    """Convert a stored target, whose place held its corner too: "at 1550 nm, when 20 nm wider,"."""
    place, _, corner = stored["place"].rstrip(",").partition(", ")
    tidied = {
        "target": stored["target"].rstrip(","),
        "place": place,
        "corner": corner.removeprefix("when "),
    }
    worst = Outcome(**{**stored, **tidied})
    if corner or math.isnan(worst.value):
        # Its outcome as drawn is not known.
        return TargetResult(None, worst)
    return TargetResult(worst, worst)
