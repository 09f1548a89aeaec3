"""Ray's own messages, and failed trials' tracebacks, go to a file in the results folder."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from hsray.results import contents
from hsray.results.storage import Storage


class _Handler(logging.FileHandler):
    def handleError(self, record: logging.LogRecord) -> None:
        """A full disk is reported once, by the record."""


@contextmanager
def logging_to(storage: Storage, scratch_folder: Path) -> Iterator[logging.Handler]:
    """An object store gets the file when the sweep ends."""
    path = (storage.folder or scratch_folder) / contents.LOG
    path.parent.mkdir(exist_ok=True)
    handler = _Handler(path, encoding="utf-8", errors="backslashreplace", delay=True)
    handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(name)s: %(message)s"))
    loggers = [logging.getLogger(name) for name in ("ray", "ray.tune", "hsray.sweep")]
    before = [(logger.handlers, logger.propagate, logger.level) for logger in loggers]
    for logger in loggers:
        logger.handlers, logger.propagate = [handler], False
        logger.setLevel(logging.INFO)
    # Ray prints what its nodes complain of, with stacks, past all logging.
    from ray._private import worker

    printing, worker.print_to_stdstream = worker.print_to_stdstream, _log_complaint
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module=r"ray\b")
            yield handler
    finally:
        worker.print_to_stdstream = printing
        for logger, (handlers, propagate, level) in zip(loggers, before, strict=True):
            logger.handlers, logger.propagate = handlers, propagate
            logger.setLevel(level)
        with suppress(OSError):
            handler.close()
            if not storage.folder and path.exists():
                storage.write(contents.LOG, (storage.read(contents.LOG) or b"") + path.read_bytes())


def _log_complaint(data: Any, ignore_prefix: bool) -> None:
    logging.getLogger("hsray.sweep").warning("\n".join(data["lines"]))
