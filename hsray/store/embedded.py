"""All that reaches past MLflow's public interface, into its SQLite database."""

import math
import shutil
import sqlite3
import tempfile
from collections.abc import Iterable
from contextlib import closing, suppress
from pathlib import Path

from hsray.atomic import replacing

_METRIC_COLUMNS = ("key", "value", "timestamp", "run_uuid", "step", "is_nan")
_INSERT = f"INSERT OR IGNORE INTO metrics ({', '.join(_METRIC_COLUMNS)}) VALUES (?,?,?,?,?,?)"


def sqlite_uri(path: Path) -> str:
    from sqlalchemy import URL

    return URL.create("sqlite", database=str(path)).render_as_string()


def create_database(path: Path, cache_folder: Path) -> None:
    """Migrations take seconds, and leave a broken file if killed. So copy a finished one."""
    import mlflow
    from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore

    template = cache_folder / f"empty-mlflow-{mlflow.__version__}.db"
    with tempfile.TemporaryDirectory(prefix="hsray-") as scratch:
        if not template.exists():
            empty = Path(scratch, "mlflow.db")
            SqlAlchemyStore(sqlite_uri(empty), Path(scratch).as_uri()).engine.dispose()
            with suppress(OSError), replacing(template) as draft:
                shutil.copyfile(empty, draft)
            template = empty
        with replacing(path) as draft:
            shutil.copyfile(template, draft)


def follow_move(path: Path, artifacts_uri: str) -> None:
    """MLflow stores absolute paths, which break when the folder is moved or copied."""
    with closing(sqlite3.connect(path, timeout=30)) as database, database:
        query = "SELECT DISTINCT artifact_location FROM experiments WHERE artifact_location != ?"
        for (old,) in database.execute(query, [artifacts_uri]).fetchall():
            for table, column in (("experiments", "artifact_location"), ("runs", "artifact_uri")):
                database.execute(
                    f"UPDATE {table} SET {column} = :new || substr({column}, length(:old) + 1) "
                    f"WHERE substr({column}, 1, length(:old)) = :old",
                    {"old": old, "new": artifacts_uri},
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
