"""Which MLflow a sweep is mirrored to. MLflow is imported only once a client is asked for."""

import os
import re
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING

from hsray.results.contents import MIRROR_ARTIFACTS, MIRROR_DATABASE
from hsray.results.lock import FolderLock, open_with_flock
from hsray.results.mirror.embedded import prepare_mirror, sqlite_uri
from hsray.results.storage import Storage
from hsray.support.cache_folder import cache_folder

if TYPE_CHECKING:
    from mlflow import MlflowClient

#: Environment variables that turn off MLflow's telemetry and its chatter.
QUIET = {"MLFLOW_DISABLE_TELEMETRY": "true", "MLFLOW_LOGGING_LEVEL": "ERROR"}
# By default one call to a dead server blocks for minutes, and a repeated POST makes two runs.
_NO_RETRIES = {"MLFLOW_HTTP_REQUEST_MAX_RETRIES": "0", "MLFLOW_HTTP_REQUEST_TIMEOUT": "20"}
_MAX_CAUSE_LETTERS = 300


class Tracking:
    """The MLflow that MLFLOW_TRACKING_URI names, or else a database in the results folder.

    `str` gives its path or URI, without any password.

    Args:
        storage: The results folder.
        sweep_id: The manifest's `sweep_id`.

    Attributes:
        folder: Where the mirror's lock and files lie: the results folder, or for an object store
            a folder in the user's cache.
        uri: The tracking URI.
        database: The embedded database's file, or None if MLFLOW_TRACKING_URI names another MLflow.
        artifacts: The URI under which artifacts are stored, or None where a server decides.
    """

    def __init__(self, storage: Storage, sweep_id: str) -> None:
        self._sweep_id = sweep_id
        self._is_prepared = False
        self.folder = storage.folder or _folder_in_the_cache(sweep_id)

        self.database: Path | None = None
        self.uri = os.environ.get("MLFLOW_TRACKING_URI", "")
        if not self.uri:
            self.database = self.folder / MIRROR_DATABASE
            self.uri = sqlite_uri(self.database)

        self.artifacts: str | None = None
        is_server = self.uri.startswith(("http", "databricks"))
        if not is_server:
            self.artifacts = (self.folder / MIRROR_ARTIFACTS).as_uri()

    def __str__(self) -> str:
        return str(self.database or without_secrets(self.uri))

    def lock(self) -> FolderLock:
        """Return the lock for writing the mirror. Two writers would each create missing runs."""
        return FolderLock(Storage(self.folder), role="mirror")

    def client(self) -> "MlflowClient":
        """Return a client, after creating or repairing the embedded database if need be."""
        for name, value in (QUIET | _NO_RETRIES).items():
            os.environ.setdefault(name, value)
        from mlflow import MlflowClient

        path = _sqlite_file(self.uri)
        if path is None:
            return MlflowClient(self.uri)
        # Two first opens would race in MLflow's migration.
        lock_file = open_with_flock(path.with_name(f".{path.name}.lock"), wait=True)
        with lock_file or nullcontext():
            is_ready = self._is_prepared and path.exists()
            if self.database and not is_ready:
                prepare_mirror(path, self._sweep_id, str(self.artifacts), cache_folder())
                self._is_prepared = True
            return MlflowClient(self.uri)


def _sqlite_file(uri: str) -> Path | None:
    """Return the SQLite file that a tracking URI names, or None if it names something else."""
    from sqlalchemy import make_url

    if not uri.startswith("sqlite"):
        return None
    file_name = make_url(uri).database
    if not file_name:
        return None
    return Path(file_name).absolute()


def _folder_in_the_cache(sweep_id: str) -> Path:
    """Return a folder for the mirror of a sweep in an object store, where SQLite cannot live.

    It holds designs, and so is closed to other users.
    """
    mirrors = cache_folder() / "mirrors"
    mirrors.mkdir(mode=0o700, parents=True, exist_ok=True)
    mirrors.chmod(0o700)
    return mirrors / re.sub(r"\W", "", sweep_id)


def without_secrets(text: str) -> str:
    """Return `text` without the user names and passwords of its URIs."""
    return re.sub(r"(?<=://)[^/\s]*@", "", text)


def cause_of(error: BaseException) -> str:
    """Return the type and message of an error's innermost cause, as one line with no password."""
    while inner := error.__cause__ or error.__context__:
        error = inner
    one_line = " ".join(f"{type(error).__name__}: {error}".split())
    return without_secrets(one_line)[:_MAX_CAUSE_LETTERS]
