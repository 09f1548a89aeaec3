"""What `hsray score` prints: tables for a reader, or one JSON object."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from hsray.analysis.design_score import ScoredDesign
from hsray.cli.terminal import show, tell
from hsray.problems.columns import BINARIZED
from hsray.problems.metrics import Trace, decibels
from hsray.problems.scores import finest
from hsray.problems.wavelengths import MOST_SOLVED_WAVELENGTHS
from hsray.scoring.verdict_table import verdict_lines
from hsray.support.text_table import table_text


def print_scorecard(scored: ScoredDesign) -> None:
    """Print a design's metrics, its spectrum, its sensitivities and its verdict.

    Standard output holds one table, for programs: the metrics, or a dense band's spectrum. The
    rest goes to standard error.
    """
    problem = scored.problem
    traces = problem.traces(finest(scored.metrics))
    is_dense = bool(traces) and len(traces[0].wavelengths_nm) > MOST_SOLVED_WAVELENGTHS
    if is_dense:
        metrics = _without_spectrum(scored.metrics, traces[0])
        tell(_metric_table(metrics, problem.model) + "\n")
        show(_spectrum_table(traces))
    else:
        show(_metric_table(scored.metrics, problem.model))
        if traces:
            tell("\n" + _spectrum_table(traces))

    remarks = problem.remarks(scored.metrics)
    tolerance = scored.tolerance
    if tolerance and tolerance.targets:
        tell("\n" + table_text(tolerance.sensitivity_rows()))
        remarks = [*tolerance.remarks(), *remarks]
    if remarks:
        tell("\n" + "\n".join(remarks))
    if scored.verdict.rows():
        tell("\n" + "\n".join(verdict_lines(scored.verdict)))


def scorecard_json(scored: ScoredDesign) -> dict[str, Any]:
    """Return what `hsray score --json` prints: the metrics, the verdict and the problem's details.

    A metric that is not finite becomes None. `model` is that of the metrics that are not re-scored.
    """
    record: dict[str, Any] = {}
    for name, value in scored.metrics.items():
        if math.isfinite(value):
            record[name] = value
        else:
            record[name] = None
    record |= scored.verdict.as_json()

    if scored.tolerance:
        record["corners"] = scored.tolerance.corners
        for target, sensitivity in zip(record["targets"], scored.tolerance.targets, strict=False):
            target["share_missed"] = sensitivity["share_missed"]
            target["per_nm"] = sensitivity["per_nm"]
    if scored.problem.model:
        record["model"] = scored.problem.model
    if scored.warnings:
        record["warnings"] = scored.warnings
    return record | scored.problem.details(scored.design.pixels())


def _without_spectrum(metrics: Mapping[str, float], trace: Trace) -> dict[str, float]:
    """Leave out each metric whose name ends in one of the trace's wavelengths."""
    endings = {f"{nm:g}" for nm in trace.wavelengths_nm}
    return {
        name: value for name, value in metrics.items() if name.rpartition("_")[2] not in endings
    }


def _metric_table(metrics: Mapping[str, float], model: str) -> str:
    """Give a row for each metric, with its value as given and after binarization."""
    heading = "metric"
    if model:
        heading = f"metric ({model})"
    rows = [[heading, "as given", "binarized"]]
    texts = {column: f"{value:.6g}" for column, value in metrics.items()}
    for name in dict.fromkeys(map(BINARIZED.metric, metrics)):
        if BINARIZED.column(name) in texts:
            rows.append([name, texts.get(name, ""), texts[BINARIZED.column(name)]])
        else:
            # Fabrication metrics exist only for the binarized design.
            rows.append([name, "", texts.get(name, "")])
    return table_text(rows)


def _spectrum_table(traces: Sequence[Trace]) -> str:
    """Give a row for each wavelength, and a column for each trace."""
    rows = [["nm", *(f"{trace.label} (dB)" for trace in traces)]]
    for index, wavelength_nm in enumerate(traces[0].wavelengths_nm):
        powers_db = [f"{decibels(trace.powers[index]):.3f}" for trace in traces]
        rows.append([f"{wavelength_nm:g}", *powers_db])
    return table_text(rows)
