"""The MLflow database inside a results folder.

This is the only module that reaches past MLflow's public client into its storage. The times are
CPU times with MLflow 3.18, for a 2D bend of 120 steps and 13 metrics that takes 320 ms to optimize.

- `insert_points` writes curves by SQL. Mirroring the trial takes 60 ms with it, and 260 ms without.
- `copy_artifacts` saves another 20 ms, and keeps a copied folder's pictures out of the original.
- `_empty_database` copies a template in 6 ms, where MLflow's migrations take 1.1 s. Each process
  needs it, to know the schema that this MLflow expects.
- `prepare_mirror` reads and updates tables by SQL, because the client can neither open a database
  of another schema nor change where artifacts lie. Without it, a folder that was moved would show
  no pictures, and one that another MLflow wrote would not open.
"""

import itertools
import math
import shutil
import sqlite3
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from hsray.errors import InputError
from hsray.support.atomic import atomic_write

#: The tag on each experiment that hsray made. It changes no other.
MADE_BY_HSRAY_TAG = "hsray.made"
#: A point of a curve: the metric's name, its value, and the step.
Point = tuple[str, float, int]

_LOCK_TIMEOUT_S = 60
_METRIC_COLUMNS = ("key", "value", "timestamp", "run_uuid", "step", "is_nan")
_INSERT_POINT = f"INSERT OR IGNORE INTO metrics ({', '.join(_METRIC_COLUMNS)}) VALUES (?,?,?,?,?,?)"
_SELECT_OWN_EXPERIMENTS = (
    f"SELECT experiment_id FROM experiment_tags WHERE key = '{MADE_BY_HSRAY_TAG}'"
)
_SELECT_RUNS_OF_SWEEP = "SELECT run_uuid FROM tags WHERE key = 'sweep_id' AND value = ?"
_SELECT_MOVED_EXPERIMENTS = f"""
    SELECT experiment_id, artifact_location FROM experiments
    WHERE experiment_id IN ({_SELECT_OWN_EXPERIMENTS})
    AND artifact_location != ? AND artifact_location LIKE '%/mlartifacts'
"""
#: For each table, its column that holds where artifacts lie.
_ARTIFACT_COLUMNS = {"experiments": "artifact_location", "runs": "artifact_uri"}


def sqlite_uri(path: Path) -> str:
    """Return the tracking URI of a database file, whatever characters its path has."""
    from sqlalchemy import URL

    return URL.create("sqlite", database=str(path)).render_as_string()


def prepare_mirror(path: Path, sweep_id: str, artifacts_uri: str, cache_folder: Path) -> None:
    """Make `path` a database that this MLflow can open.

    One that is damaged, or of another MLflow's schema, is set aside, and an empty one takes its
    place. The next sync fills that from the record.

    Args:
        path: The database file, which may be missing.
        sweep_id: The sweep that it is to mirror.
        artifacts_uri: Where its artifacts lie now.
        cache_folder: Where the template of an empty database is kept.

    Raises:
        InputError: The file is someone else's database.
    """
    with _empty_database(cache_folder) as empty:
        if path.exists():
            schema = _schema_of(path)
            if schema is not None:
                _refuse_anothers_database(path, sweep_id)
            if schema != _schema_of(empty):
                _set_aside(path)
        if not path.exists():
            _copy_whole(empty, path)
    _follow_move(path, artifacts_uri)


def create_database(path: Path, cache_folder: Path) -> None:
    """Write an empty MLflow database to `path`, from a template that is kept in `cache_folder`."""
    with _empty_database(cache_folder) as empty:
        _copy_whole(empty, path)


def insert_points(path: Path, run_id: str, start_ms: int, points: Iterable[Point]) -> bool:
    """Add points to a run's curves, as MLflow would but without updating its latest values.

    Args:
        path: The database file.
        run_id: The run.
        start_ms: The run's start. A point's time is this plus its step, so that none is doubled.
        points: The points.

    Returns:
        False, and nothing is added, if this MLflow's table of metrics has other columns.
    """
    with _transaction(path) as database:
        columns = {name for _, name, *_ in database.execute("PRAGMA table_info(metrics)")}
        if columns != set(_METRIC_COLUMNS):
            return False
        rows = (
            (name, _storable(value), start_ms + step, run_id, step, math.isnan(value))
            for name, value, step in points
        )
        database.executemany(_INSERT_POINT, rows)
    return True


def copy_artifacts(folder: str, artifact_uri: str) -> None:
    """Copy the files of `folder` to a run's `artifact_uri`.

    The client would first read the whole run back to learn that URI. It then remembers it by the
    run's id, which is the same in a copy of the results folder.
    """
    from mlflow.store.artifact.artifact_repository_registry import get_artifact_repository

    get_artifact_repository(artifact_uri).log_artifacts(folder)


@contextmanager
def _transaction(path: Path) -> Iterator[sqlite3.Connection]:
    """Connect to a database, and commit and close it after the block."""
    with closing(sqlite3.connect(path, timeout=_LOCK_TIMEOUT_S)) as database, database:
        yield database


def _copy_whole(source: Path, target: Path) -> None:
    with atomic_write(target) as draft:
        shutil.copyfile(source, draft)


@contextmanager
def _empty_database(cache_folder: Path) -> Iterator[Path]:
    """Yield an empty database to copy from, and cache it as a template if there was none.

    MLflow's migrations are slow, and would leave a broken file in place if they were killed.
    """
    import mlflow
    from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore

    template = cache_folder / f"empty-mlflow-{mlflow.__version__}.db"
    if template.exists() and _schema_of(template):
        yield template
        return
    with tempfile.TemporaryDirectory(prefix="hsray-") as scratch:
        empty = Path(scratch, "mlflow.db")
        store = SqlAlchemyStore(sqlite_uri(empty), default_artifact_root=Path(scratch).as_uri())
        store.engine.dispose()
        with suppress(OSError):  # The cache may be read-only.
            _copy_whole(empty, template)
        yield empty


def _schema_of(path: Path) -> str | None:
    """Return the name of the last migration that a database has had, or None if it is damaged."""
    with closing(sqlite3.connect(path, timeout=_LOCK_TIMEOUT_S)) as database:
        try:
            if database.execute("PRAGMA quick_check(1)").fetchone() != ("ok",):
                return None
            return database.execute("SELECT max(version_num) FROM alembic_version").fetchone()[0]
        except sqlite3.DatabaseError as error:
            is_only_in_use = error.sqlite_errorname.startswith(("SQLITE_BUSY", "SQLITE_LOCKED"))
            if is_only_in_use:
                raise
            return None


def _refuse_anothers_database(path: Path, sweep_id: str) -> None:
    """Raise `InputError` if a database has runs, and no sign that hsray wrote any of them."""
    with _transaction(path) as database:
        has_runs = database.execute("SELECT 1 FROM runs").fetchone()
        has_own_experiment = database.execute(_SELECT_OWN_EXPERIMENTS).fetchone()
        has_own_run = database.execute(_SELECT_RUNS_OF_SWEEP, [sweep_id]).fetchone()
    if has_runs and not (has_own_experiment or has_own_run):
        raise InputError(
            f"{path}: holds only experiments that hsray did not make, and is left as it is. Move "
            "it away, or name a server in MLFLOW_TRACKING_URI."
        )


def _set_aside(path: Path) -> None:
    """Rename a database to NAME.old-1, as a user may have added notes that the record lacks."""
    candidates = (path.with_name(f"{path.name}.old-{number}") for number in itertools.count(1))
    new_path = next(candidate for candidate in candidates if not candidate.exists())
    for suffix in ("-journal", "-wal", "-shm", ""):
        with suppress(FileNotFoundError):
            Path(f"{path}{suffix}").rename(f"{new_path}{suffix}")


def _follow_move(path: Path, artifacts_uri: str) -> None:
    """Point hsray's experiments and their runs at `artifacts_uri`.

    MLflow stores absolute paths, which break when the folder is moved or copied.
    """
    with _transaction(path) as database:
        moved = database.execute(_SELECT_MOVED_EXPERIMENTS, [artifacts_uri]).fetchall()
        for experiment_id, old_uri in moved:
            for table, column in _ARTIFACT_COLUMNS.items():
                database.execute(
                    f"UPDATE {table} SET {column} = :new || substr({column}, length(:old) + 1) "
                    f"WHERE experiment_id = :id AND substr({column}, 1, length(:old)) = :old",
                    {"id": experiment_id, "old": old_uri, "new": artifacts_uri},
                )


def _storable(value: float) -> float:
    """Return a value as MLflow stores it: NaN as 0 beside a flag, infinity as the largest float."""
    if math.isfinite(value):
        return value
    if math.isnan(value):
        return 0.0
    return math.copysign(sys.float_info.max, value)
