"""The report of a sweep: one HTML file that needs nothing else."""

import logging
import os
from pathlib import Path

from hsray.analysis.report.page import render
from hsray.analysis.view import SweepView
from hsray.errors import InputError
from hsray.formats.text import user_path
from hsray.results import Results, attach_report, load, save_report
from hsray.results.contents import REPORT
from hsray.results.mirror.tracking import cause_of
from hsray.support.atomic import atomic_write

# A report is recognized by the end of its title, which lies in the first bytes of the file.
_TITLE_END = "· hsray report</title>".encode()
_HEAD_BYTES = 4096
_log = logging.getLogger(__name__)


def write_report(
    results: "Results | str | os.PathLike[str]",
    out: str | os.PathLike[str] | None = None,
    *,
    threshold: float | None = None,
) -> str:
    """Write a sweep's report, attach it in MLflow, and return where the file is.

    Args:
        results: A sweep, as `hsray.load` returns it, or its folder.
        out: The file to write; by default `report.html` in the sweep's folder. It may replace a
            report, but no other file.
        threshold: The score for the tables' share of good trials, as in `summarize`.

    Returns:
        The path or URI of the file.
    """
    if not isinstance(results, Results):
        results = load(results)
    path = None
    if out is not None:
        path = user_path(out)
        _check_replaceable(path)
    elif "://" not in results.location:
        _check_replaceable(Path(results.location, REPORT))

    page = render(SweepView(results, threshold))
    try:
        if path is None:
            written_to = save_report(results, page)
        else:
            with atomic_write(path) as draft:
                draft.write_text(page, encoding="utf-8")
            written_to = str(path)
    except OSError as error:
        raise InputError(
            f"{path or results.location}: cannot be written: {error.strerror or error}. "
            "Name another file with --out."
        ) from None

    try:
        attach_report(results, page)
    except Exception as error:  # MLflow is a mirror: no trouble there may cost the report.
        _log.warning(
            "warning: the report is written, but not attached in MLflow: %s", cause_of(error)
        )
    return written_to


def _check_replaceable(path: Path) -> None:
    """Raise an `InputError` if writing here would destroy anything but a report."""
    if os.path.isdir(path):
        raise InputError(f"{path}: is a folder; name a file, like {path / 'report.html'}.")
    if os.path.isfile(path) and not _is_empty_or_a_report(path):
        raise InputError(f"{path}: exists, and is no report of hsray's. Name another with --out.")


def _is_empty_or_a_report(path: Path) -> bool:
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    return not head or _TITLE_END in head
