"""Which MLflow a sweep is mirrored to. Imports no MLflow until a client is asked for."""

import os
import re
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING

from hsray.results.contents import MIRROR_ARTIFACTS, MIRROR_DATABASE
from hsray.results.lock import FolderLock, flocked
from hsray.results.mirror.embedded import prepare_mirror, sqlite_uri
from hsray.results.storage import Storage
from hsray.support.cache_folder import cache_folder

if TYPE_CHECKING:
    from mlflow import MlflowClient

QUIET = {"MLFLOW_DISABLE_TELEMETRY": "true", "MLFLOW_LOGGING_LEVEL": "ERROR"}
# By default one call to a dead server blocks for minutes, and a repeated POST makes two runs.
_IMPATIENT = {"MLFLOW_HTTP_REQUEST_MAX_RETRIES": "0", "MLFLOW_HTTP_REQUEST_TIMEOUT": "20"}


class Tracking:
    """The server that MLFLOW_TRACKING_URI names, or else a database in the results folder."""

    def __init__(self, storage: Storage, sweep_id: str, embedded: bool = False) -> None:
        self.sweep_id = sweep_id
        self.folder = storage.folder or _folder_in_the_cache(sweep_id)
        self._is_prepared = False
        remote_uri = None if embedded else os.environ.get("MLFLOW_TRACKING_URI")
        self.database = None if remote_uri else self.folder / MIRROR_DATABASE
        self.uri = remote_uri or sqlite_uri(self.folder / MIRROR_DATABASE)
        is_server = self.uri.startswith(("http", "databricks"))
        #: None where a server decides.
        self.artifacts = None if is_server else (self.folder / MIRROR_ARTIFACTS).as_uri()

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
            if self.database and not (self._is_prepared and path.exists()):
                prepare_mirror(path, self.sweep_id, str(self.artifacts), cache_folder())
                self._is_prepared = True
            return MlflowClient(self.uri)


def _folder_in_the_cache(sweep_id: str) -> Path:
    """SQLite cannot live in an object store. This holds designs, and so is closed to others."""
    mirrors = cache_folder() / "mirrors"
    mirrors.mkdir(mode=0o700, parents=True, exist_ok=True)
    mirrors.chmod(0o700)
    return mirrors / re.sub(r"\W", "", sweep_id)


def without_secrets(text: str) -> str:
    """`text` without the user names and passwords of its URIs."""
    return re.sub(r"(?<=://)[^/\s]*@", "", text)


def cause_of(error: BaseException) -> str:
    """The innermost cause, in one line."""
    while inner := error.__cause__ or error.__context__:
        error = inner
    return without_secrets(" ".join(f"{type(error).__name__}: {error}".split()))[:300]
