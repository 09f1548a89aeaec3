"""Which MLflow a sweep is mirrored to. Imports no MLflow until a client is asked for."""

import os
import re
import shutil
import sqlite3
import tempfile
from contextlib import closing, suppress
from pathlib import Path
from typing import TYPE_CHECKING

import filelock
import platformdirs

from hsray.atomic import replacing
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
        self.folder = storage.folder or _cache_folder() / "mirrors" / re.sub(r"\W", "", sweep_id)
        remote_uri = None if embedded else os.environ.get("MLFLOW_TRACKING_URI")
        self.database = None if remote_uri else self.folder / _DATABASE
        self.uri = remote_uri or sqlite_uri(self.folder / _DATABASE)
        is_server = self.uri.startswith(("http", "databricks"))
        #: None where a server decides.
        self.artifacts = None if is_server else (self.folder / _ARTIFACTS).as_uri()

    def __str__(self) -> str:
        return str(self.database or without_secrets(self.uri))

    def lock(self) -> filelock.FileLock:
        """Held by whoever writes the mirror, as two would each create the missing runs."""
        return filelock.FileLock(self.folder / ".mirror.lock")

    def client(self) -> "MlflowClient":
        for name, value in (QUIET | _IMPATIENT).items():
            os.environ.setdefault(name, value)
        from mlflow import MlflowClient

        if self.database:
            if not self.database.exists():
                create_database(self.database)
            self._follow_move()
        return MlflowClient(self.uri)

    def _follow_move(self) -> None:
        """MLflow stores absolute paths, which break when the folder is moved or copied."""
        with closing(sqlite3.connect(str(self.database), timeout=30)) as database, database:
            query = (
                "SELECT DISTINCT artifact_location FROM experiments WHERE artifact_location != ?"
            )
            for (old,) in database.execute(query, [self.artifacts]).fetchall():
                for table, column in (
                    ("experiments", "artifact_location"),
                    ("runs", "artifact_uri"),
                ):
                    database.execute(
                        f"UPDATE {table} SET {column} = :new || substr({column}, length(:old) + 1) "
                        f"WHERE substr({column}, 1, length(:old)) = :old",
                        {"old": old, "new": self.artifacts},
                    )


def without_secrets(text: str) -> str:
    """`text` without the user names and passwords of its URIs."""
    return re.sub(r"(?<=://)[^/\s]*@", "", text)


def cause_of(error: BaseException) -> str:
    """The innermost cause, in one line."""
    while inner := error.__cause__ or error.__context__:
        error = inner
    return without_secrets(" ".join(f"{type(error).__name__}: {error}".split()))[:300]


def sqlite_uri(path: Path) -> str:
    from sqlalchemy import URL

    return URL.create("sqlite", database=str(path)).render_as_string()


def _cache_folder() -> Path:
    return Path(os.environ.get("HSRAY_CACHE_DIR") or platformdirs.user_cache_dir("hsray"))


def create_database(path: Path) -> None:
    """Migrations take seconds, and leave a broken file if killed. So copy a finished one."""
    import mlflow
    from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore

    template = _cache_folder() / f"empty-mlflow-{mlflow.__version__}.db"
    with tempfile.TemporaryDirectory(prefix="hsray-") as scratch:
        if not template.exists():
            empty = Path(scratch, _DATABASE)
            SqlAlchemyStore(sqlite_uri(empty), Path(scratch).as_uri()).engine.dispose()
            with suppress(OSError):
                _copy_whole(empty, template)
            template = empty
        _copy_whole(template, path)


def _copy_whole(source: Path, target: Path) -> None:
    if not target.exists():
        with replacing(target) as draft:
            shutil.copyfile(source, draft)
