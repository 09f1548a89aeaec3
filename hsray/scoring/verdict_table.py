"""A verdict as plain text."""

from hsray.scoring.verdict import HEADINGS, Verdict
from hsray.support.text_table import table_text


def verdict_lines(verdict: Verdict) -> list[str]:
    """Give the headline, the table of what was asked and achieved, and each failure of the rule."""
    lines = [verdict.headline]
    rows = verdict.rows()
    if rows:
        lines += ["", table_text([HEADINGS, *rows], text_columns=len(HEADINGS)), ""]
    if verdict.rule:
        lines += [f"warning: {failure}" for failure in verdict.rule.failures]
    if verdict.model:
        lines.append(f"Solved by: {verdict.model}")
    return lines
