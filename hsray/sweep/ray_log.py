"""Send Ray's own messages, and failed trials' tracebacks, to a file in the results folder."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from hsray.results import contents
from hsray.results.storage import Storage

_LOGGER_NAMES = ("ray", "ray.tune", "hsray.sweep")


class _QuietFileHandler(logging.FileHandler):
    """A log file that prints nothing when it cannot be written."""

    def handleError(self, record: logging.LogRecord) -> None:
        """Ignore the error. A full disk is reported once, when the results are saved."""


@contextmanager
def logging_to(storage: Storage, scratch_folder: Path) -> Iterator[None]:
    """Write the messages of Ray and of this package to the sweep's log, and not to the terminal.

    Args:
        storage: The results folder. An object store gets the messages when the block ends.
        scratch_folder: Where the messages for an object store lie until then.
    """
    # Ray may be imported only once the sweep has set its environment variables.
    from hsray.sweep.ray_internals import logging_node_errors

    path = (storage.folder or scratch_folder) / contents.LOG
    path.parent.mkdir(exist_ok=True)
    handler = _QuietFileHandler(path, encoding="utf-8", errors="backslashreplace", delay=True)
    handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(name)s: %(message)s"))
    try:
        with ExitStack() as stack:
            for name in _LOGGER_NAMES:
                stack.enter_context(_redirected(logging.getLogger(name), handler))
            stack.enter_context(logging_node_errors(logging.getLogger("hsray.sweep")))
            stack.enter_context(warnings.catch_warnings())
            warnings.filterwarnings("ignore", module=r"ray\b")
            yield
    finally:
        with suppress(OSError):
            handler.close()
            if not storage.folder and path.exists():
                earlier_log = storage.read(contents.LOG) or b""
                storage.write(contents.LOG, earlier_log + path.read_bytes())


@contextmanager
def _redirected(logger: logging.Logger, handler: logging.Handler) -> Iterator[None]:
    """Make `handler` the only destination of a logger's messages, from the level INFO up."""
    previous_handlers = logger.handlers
    previous_propagate = logger.propagate
    previous_level = logger.level
    logger.handlers = [handler]
    logger.propagate = False
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.handlers = previous_handlers
        logger.propagate = previous_propagate
        logger.setLevel(previous_level)
