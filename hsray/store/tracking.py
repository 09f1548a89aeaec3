"""Which MLflow a sweep is mirrored to. Imports no MLflow until a client is asked for."""

import os
import re
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING

from hsray.cache_folder import cache_folder
from hsray.store.embedded import create_database, follow_move, sqlite_uri
from hsray.store.lock import FolderLock, flocked
from hsray.store.storage import Storage

if TYPE_CHECKING:
    from mlflow import MlflowClient

QUIET = {"MLFLOW_DISABLE_TELEMETRY": "true", "MLFLOW_LOGGING_LEVEL": "ERROR"}
# By default one call to a dead server blocks for minutes, and a repeated POST makes two runs.
_IMPATIENT = {"MLFLOW_HTTP_REQUEST_MAX_RETRIES": "0", "MLFLOW_HTTP_REQUEST_TIMEOUT": "20"}
_DATABASE = "mlflow.db"
_ARTIFACTS = "mlartifacts"


class Tracking:
    """The server that MLFLOW_TRACKING_URI names, or else a database in the results folder."""

    def __init__(self, storage: Storage, sweep_id: str, embedded: bool = False) -> None:
        #: SQLite cannot live in an object store, so such a sweep's database is in the cache.
        self.folder = storage.folder or cache_folder() / "mirrors" / re.sub(r"\W", "", sweep_id)
        remote_uri = None if embedded else os.environ.get("MLFLOW_TRACKING_URI")
        self.database = None if remote_uri else self.folder / _DATABASE
        self.uri = remote_uri or sqlite_uri(self.folder / _DATABASE)
        is_server = self.uri.startswith(("http", "databricks"))
        #: None where a server decides.
        self.artifacts = None if is_server else (self.folder / _ARTIFACTS).as_uri()

    def __str__(self) -> str:
        return str(self.database or without_secrets(self.uri))

    def lock(self) -> FolderLock:
        """Held by whoever writes the mirror, as two would each create the missing runs."""
        return FolderLock(Storage(self.folder), "mirror")

    def client(self) -> "MlflowClient":
        for name, value in (QUIET | _IMPATIENT).items():
            os.environ.setdefault(name, value)
        from mlflow import MlflowClient
        from sqlalchemy import make_url

        if not self.uri.startswith("sqlite") or not (file := make_url(self.uri).database):
            return MlflowClient(self.uri)
        # Two first opens would race in MLflow's migration.
        path = Path(file).absolute()
        with flocked(path.with_name(f".{path.name}.lock"), wait=True) or nullcontext():
            if self.database and not path.exists():
                create_database(path, cache_folder())
            if self.database:
                follow_move(path, str(self.artifacts))
            return MlflowClient(self.uri)


def without_secrets(text: str) -> str:
    """`text` without the user names and passwords of its URIs."""
    return re.sub(r"(?<=://)[^/\s]*@", "", text)


def cause_of(error: BaseException) -> str:
    """The innermost cause, in one line."""
    while inner := error.__cause__ or error.__context__:
        error = inner
    return without_secrets(" ".join(f"{type(error).__name__}: {error}".split()))[:300]
