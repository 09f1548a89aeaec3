"""What `hsray score` prints."""

from collections.abc import Iterator, Mapping, Sequence

import typer

from hsray.cli.verdict_table import verdict_lines
from hsray.problems.columns import BINARIZED
from hsray.problems.metrics import Trace, decibels
from hsray.problems.problem import Problem
from hsray.problems.scores import finest
from hsray.problems.wavelengths import MOST_SOLVED_WAVELENGTHS
from hsray.scoring.assessment import Assessment
from hsray.support.words import aligned, printable


def print_scorecard(problem: Problem, found: Assessment) -> None:
    """Standard output holds one table, for programs: the metrics, or a dense band's spectrum."""
    metrics = found.metrics
    traces = problem.traces(finest(metrics))
    is_dense = bool(traces) and len(traces[0].wavelengths_nm) > MOST_SOLVED_WAVELENGTHS
    in_spectrum = {f"{nm:g}" for nm in traces[0].wavelengths_nm} if is_dense else set()
    listed = {k: v for k, v in metrics.items() if k.rpartition("_")[2] not in in_spectrum}
    typer.echo(aligned(list(_metric_rows(listed, problem.model))), err=is_dense)
    if traces:
        typer.echo(err=True)
        typer.echo(aligned(list(_spectrum_rows(traces))), err=not is_dense)
    remarks = problem.remarks(metrics)
    if found.tolerance and found.tolerance.targets:
        typer.echo("\n" + aligned(list(found.tolerance.sensitivity_rows())), err=True)
        remarks = [*found.tolerance.remarks(), *remarks]
    if remarks:
        typer.echo("\n" + "\n".join(remarks), err=True)
    if found.verdict.rows():
        typer.echo(printable("\n".join(["", *verdict_lines(found.verdict)])), err=True)


def _metric_rows(metrics: Mapping[str, float], model: str) -> Iterator[Sequence[str]]:
    def text(name: str) -> str:
        return f"{metrics[name]:.6g}" if name in metrics else ""

    yield f"metric ({model})" if model else "metric", "as given", "binarized"
    for name in dict.fromkeys(map(BINARIZED.metric, metrics)):
        # Fabrication metrics exist only for the binarized design.
        pair = (text(name), text(BINARIZED.column(name)))
        yield name, *(pair if pair[1] else pair[::-1])


def _spectrum_rows(traces: Sequence[Trace]) -> Iterator[Sequence[str]]:
    yield "nm", *(f"{trace.label} (dB)" for trace in traces)
    for at, nm in enumerate(traces[0].wavelengths_nm):
        yield f"{nm:g}", *(f"{decibels(trace.powers[at]):.3f}" for trace in traces)
