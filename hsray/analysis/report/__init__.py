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

    `results` is a loaded sweep or its folder. By default the file is `report.html` in that folder.
    """
    if not isinstance(results, Results):
        results = load(results)
    path = None if out is None else _checked(user_path(out))
    if path is None and "://" not in results.location:
        _checked(Path(results.location, REPORT))
    page = render(SweepView(results, threshold))
    try:
        written = save_report(results, page) if path is None else _save(page, path)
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
    return written


def _checked(path: Path) -> Path:
    """A report replaces an earlier report, but no other file."""
    if os.path.isdir(path):
        raise InputError(f"{path}: is a folder; name a file, like {path / 'report.html'}.")
    if os.path.isfile(path) and not _is_a_report(path):
        raise InputError(f"{path}: exists, and is no report of hsray's. Name another with --out.")
    return path


def _is_a_report(path: Path) -> bool:
    """An empty file holds nothing to lose."""
    with path.open("rb") as file:
        start = file.read(_HEAD_BYTES)
    return not start or _TITLE_END in start


def _save(page: str, path: Path) -> str:
    with atomic_write(path) as draft:
        draft.write_text(page, encoding="utf-8")
    return str(path)
