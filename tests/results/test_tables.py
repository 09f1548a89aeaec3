from pathlib import Path

import duckdb
import pandas as pd
import pyarrow as pa
import pytest

from hsray.errors import InputError
from hsray.results import contents, storage
from hsray.results.parted_tables import TableWriter
from hsray.results.storage import Storage, StorageError
from tests.sweep.helpers import (
    TOY,
    polling_reader,
    run_without_ray,
)


def rows(trial, **columns):
    return pa.table({"trial_id": [f"t{trial}"] * 3, "step": [0, 1, 2], **columns})


def writer(folder, name="steps"):
    return TableWriter(Storage(folder), name, contents.STEP_COLUMNS, part_rows=30)


def test_pandas_can_read_while_parts_grow_fill_and_gain_columns(tmp_path):
    steps, trials = writer(tmp_path), writer(tmp_path, "trials")
    Storage(tmp_path).write_json("progress.json", {"state": "running"})
    with polling_reader(tmp_path, pause=0):
        for trial in range(300):
            batch = rows(trial, **{f"metric_{trial // 100}": [1.0, 2.0, 3.0]})
            steps.append([batch])
            trials.append([batch.slice(0, 1)])
    table = pd.read_parquet(tmp_path / "steps")
    assert len(table) == 900 and len(steps.parts()) == 30
    assert table.filter(like="metric").count().tolist() == [300, 300, 300]


def test_a_failed_write_adds_nothing_and_can_be_repeated(tmp_path, monkeypatch):
    table = writer(tmp_path)
    table.append([rows(0)])

    def full(descriptor):
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(StorageError, match="No space left"):
        patch.setattr(storage.os, "fsync", full)
        table.append([rows(1)])
    assert [path.name for path in (tmp_path / "steps").iterdir()] == ["part-000000.parquet"]
    table.append([rows(1)])
    writer(tmp_path).append([rows(2)])
    assert pd.read_parquet(tmp_path / "steps")["trial_id"].value_counts().tolist() == [3, 3, 3]


def test_a_damaged_part_is_named(tmp_path):
    table = writer(tmp_path)
    (tmp_path / "steps" / "part-000000.parquet").write_bytes(b"PAR1 and no more")
    with pytest.raises(InputError, match="part-000000.parquet: is damaged"):
        table.read()


@pytest.mark.parametrize(
    "location, message",
    [("", "empty name"), ("nothing://here", "cannot be used"), ("s3://me:hush@b/k", "password")],
)
def test_unusable_locations_are_refused(location, message):
    with pytest.raises(InputError, match=message) as refusal:
        Storage(location)
    assert "hush" not in str(refusal.value)


def test_duckdb_never_meets_a_draft(tmp_path, monkeypatch):
    counts, replace = [], Path.replace

    def look_first(draft, target):
        if list(tmp_path.glob("trials/*")):
            counts.append(
                duckdb.sql(f"SELECT count(*) FROM read_parquet('{tmp_path}/trials/*')").fetchall()[
                    0
                ]
            )
            assert all(path.name.startswith("part-") for path in tmp_path.glob("trials/*"))
        return replace(draft, target)

    monkeypatch.setattr(Path, "replace", look_first)
    run_without_ray(TOY, tmp_path)
    assert counts[0] == (0,) and counts[-1] == (2,)
