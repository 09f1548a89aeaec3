"""A verdict as text for a terminal, and as an exit code."""

import typer

from hsray.problems.columns import MET
from hsray.scoring.verdict import HEADINGS, Verdict
from hsray.support.words import aligned

NOT_MET_EXIT_CODE = 3


def verdict_lines(verdict: Verdict) -> list[str]:
    """Give the headline, the table of what was asked and achieved, and each failure of the rule."""
    lines = [verdict.headline]
    if rows := verdict.rows():
        lines += ["", aligned([HEADINGS, *rows], text_columns=len(HEADINGS)), ""]
    if verdict.rule:
        lines += [f"warning: {failure}" for failure in verdict.rule.failures]
    if verdict.model:
        lines.append(f"Solved by: {verdict.model}")
    return lines


def exit_unless_met(word: str | None) -> None:
    """End the command as `--check` asks."""
    if word != MET:
        raise typer.Exit(NOT_MET_EXIT_CODE)
