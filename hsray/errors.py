"""The two errors that hsray raises on purpose."""


class InputError(ValueError):
    """A job, setting or file cannot be used. Commands print the message and exit with 2."""


class SolverError(RuntimeError):
    """A solve or a run gave an answer that cannot be trusted."""
