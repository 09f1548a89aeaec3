"""All that reaches past MLflow's public interface, into its SQLite database."""

import itertools
import math
import shutil
import sqlite3
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from hsray.errors import InputError
from hsray.support.atomic import replacing

#: On each experiment that hsray made. It changes no other.
MADE_BY_HSRAY_TAG = "hsray.made"
_METRIC_COLUMNS = ("key", "value", "timestamp", "run_uuid", "step", "is_nan")
_INSERT = f"INSERT OR IGNORE INTO metrics ({', '.join(_METRIC_COLUMNS)}) VALUES (?,?,?,?,?,?)"
_OWN_EXPERIMENTS = f"""
    SELECT experiment_id FROM experiment_tags WHERE key = '{MADE_BY_HSRAY_TAG}'
    UNION SELECT experiment_id FROM runs JOIN tags USING (run_uuid)
    WHERE key = 'sweep_id' AND value = ?
"""


def sqlite_uri(path: Path) -> str:
    from sqlalchemy import URL

    return URL.create("sqlite", database=str(path)).render_as_string()


def prepare_mirror(path: Path, sweep_id: str, artifacts_uri: str, cache_folder: Path) -> None:
    """Make `path` a database that this MLflow can open, with its artifacts at `artifacts_uri`.

    One that is damaged, or of another MLflow's schema, is set aside, and an empty one takes its
    place. The next sync fills that from the record.
    """
    with _empty_database(cache_folder) as empty:
        if path.exists():
            schema = _schema_of(path)
            if schema is not None:
                _refuse_anothers_database(path, sweep_id)
            if schema != _schema_of(empty):
                _set_aside(path)
        if not path.exists():
            with replacing(path) as draft:
                shutil.copyfile(empty, draft)
    _follow_move(path, sweep_id, artifacts_uri)


def create_database(path: Path, cache_folder: Path) -> None:
    with _empty_database(cache_folder) as empty, replacing(path) as draft:
        shutil.copyfile(empty, draft)


@contextmanager
def _empty_database(cache_folder: Path) -> Iterator[Path]:
    """Give a file to copy. Migrations take seconds, and leave a broken file if they are killed."""
    import mlflow
    from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore

    template = cache_folder / f"empty-mlflow-{mlflow.__version__}.db"
    if template.exists() and _schema_of(template):
        yield template
        return
    with tempfile.TemporaryDirectory(prefix="hsray-") as scratch:
        empty = Path(scratch, "mlflow.db")
        SqlAlchemyStore(sqlite_uri(empty), Path(scratch).as_uri()).engine.dispose()
        with suppress(OSError), replacing(template) as draft:
            shutil.copyfile(empty, draft)
        yield empty


def _schema_of(path: Path) -> str | None:
    """Name the last of MLflow's migrations that a database has had. It is None if damaged."""
    with closing(sqlite3.connect(path, timeout=60)) as database:
        try:
            if database.execute("PRAGMA quick_check(1)").fetchone() != ("ok",):
                return None
            return database.execute("SELECT max(version_num) FROM alembic_version").fetchone()[0]
        except sqlite3.DatabaseError as error:
            if error.sqlite_errorname.startswith(("SQLITE_BUSY", "SQLITE_LOCKED")):
                raise
            return None


def _refuse_anothers_database(path: Path, sweep_id: str) -> None:
    with closing(sqlite3.connect(path, timeout=60)) as database:
        has_ours = database.execute(_OWN_EXPERIMENTS, [sweep_id]).fetchone()
        has_runs = database.execute("SELECT 1 FROM runs").fetchone()
    if has_runs and not has_ours:
        raise InputError(
            f"{path}: holds only experiments that hsray did not make, and is left as it is. Move "
            "it away, or name a server in MLFLOW_TRACKING_URI."
        )


def _set_aside(path: Path) -> None:
    """Keep the file, as a user may have added notes that the record does not hold."""
    names = (path.with_name(f"{path.name}.old-{number}") for number in itertools.count(1))
    aside = next(name for name in names if not name.exists())
    for suffix in ("-journal", "-wal", "-shm", ""):
        with suppress(FileNotFoundError):
            Path(f"{path}{suffix}").rename(f"{aside}{suffix}")


def _follow_move(path: Path, sweep_id: str, artifacts_uri: str) -> None:
    """MLflow stores absolute paths, which break when the folder is moved or copied."""
    moved = f"""
        SELECT experiment_id, artifact_location FROM experiments
        WHERE experiment_id IN ({_OWN_EXPERIMENTS}) AND artifact_location != ?
        AND artifact_location LIKE '%/mlartifacts'
    """
    with closing(sqlite3.connect(path, timeout=30)) as database, database:
        for experiment, old in database.execute(moved, [sweep_id, artifacts_uri]).fetchall():
            for table, column in (("experiments", "artifact_location"), ("runs", "artifact_uri")):
                database.execute(
                    f"UPDATE {table} SET {column} = :new || substr({column}, length(:old) + 1) "
                    f"WHERE experiment_id = :id AND substr({column}, 1, length(:old)) = :old",
                    {"id": experiment, "old": old, "new": artifacts_uri},
                )


def insert_points(
    path: Path, run_id: str, start_ms: int, points: Iterable[tuple[str, float, int]]
) -> bool:
    """Add (name, value, step) to a run's curves. False if the table is not the one we know."""
    with closing(sqlite3.connect(path, timeout=60)) as database, database:
        columns = {column[1] for column in database.execute("PRAGMA table_info(metrics)")}
        if columns != set(_METRIC_COLUMNS):
            return False
        rows = (
            (name, _storable(value), start_ms + step, run_id, step, math.isnan(value))
            for name, value, step in points
        )
        database.executemany(_INSERT, rows)
    return True


def _storable(value: float) -> float:
    """As MLflow stores it: NaN as 0 beside a flag, and infinity as the largest float."""
    if math.isfinite(value):
        return value
    return 0.0 if math.isnan(value) else math.copysign(1.7976931348623157e308, value)
