"""A table as a folder of Parquet parts, which anyone may read while it grows.

No part is ever deleted and no row moves between parts, so whatever mix of old and new parts a
reader meets, it misses no file and sees no row twice. On a disk the last part is replaced by a
longer one until it is full. An object cannot be replaced under a reader, so in an object store
each write makes a new part.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pyarrow as pa
import pyarrow.parquet as pq

from hsray.results.contents import STEPS, TRIALS, DamagedFile
from hsray.results.storage import FileStamp, Storage
from hsray.results.upgrade import upgraded_steps, upgraded_trials

_OBJECT_STORE_THREADS = 16
_UPGRADES = {TRIALS: upgraded_trials, STEPS: upgraded_steps}


class PartedTable:
    """A reader of one table of a results folder. It upgrades each part that it reads.

    Args:
        storage: The results folder.
        name: The table: `contents.TRIALS` or `contents.STEPS`.
    """

    def __init__(self, storage: Storage, name: str) -> None:
        self._storage = storage
        self._name = name

    def parts(self) -> dict[str, FileStamp]:
        """Return the parts' file names in order, each with a stamp that changes when it does."""
        return {
            file_name: stamp
            for file_name, stamp in self._storage.listing(self._name).items()
            if file_name.startswith("part-") and file_name.endswith(".parquet")
        }

    def read_part(self, part_name: str) -> pa.Table:
        """Return the rows of one of `parts`, or raise `DamagedFile`."""
        return self._upgraded(self._read_as_stored(part_name))

    def read(self) -> pa.Table | None:
        """Return all rows, or None if the table has not been made yet.

        Raises:
            DamagedFile: A part cannot be read, or fails its checksum.
        """
        if self._storage.folder:
            thread_count = 1
        else:
            thread_count = _OBJECT_STORE_THREADS
        with ThreadPoolExecutor(thread_count) as pool:
            parts = list(pool.map(self.read_part, self.parts()))
        if not parts:
            return None
        return _concatenate(parts)

    def intact_parts(self) -> Iterator[pa.Table]:
        """Yield the rows of each part that is not damaged."""
        for part_name in self.parts():
            with suppress(DamagedFile):
                yield self.read_part(part_name)

    def _upgraded(self, part: pa.Table) -> pa.Table:
        return _UPGRADES[self._name](part)

    def _read_as_stored(self, part_name: str) -> pa.Table:
        path = f"{self._name}/{part_name}"
        data = pa.BufferReader(self._storage.read(path) or b"")
        try:
            part = pq.ParquetFile(data, page_checksum_verification=True).read(use_threads=False)
            part.field("trial_id")  # Raises KeyError for a table that is not a sweep's.
        except (pa.ArrowException, OSError, ValueError, KeyError):
            raise DamagedFile(self._storage.location_of(path), "is damaged") from None
        return part


class TableWriter(PartedTable):
    """A writer of one table, for the one process that holds the folder's lock.

    Opening it creates a table that is missing, and empties each part that is damaged.

    Args:
        storage: The results folder.
        name: The table: `contents.TRIALS` or `contents.STEPS`.
        schema: The columns with which a new table begins. Rows may bring more.
        part_rows: How many rows make a part on a disk full.
    """

    _last_part: pa.Table
    _last_number: int

    def __init__(self, storage: Storage, name: str, schema: pa.Schema, part_rows: int) -> None:
        super().__init__(storage, name)
        self._part_rows = part_rows
        self._empty_damaged_parts(schema)
        if not self.parts():
            self._write_part(_part_name(0), schema.empty_table())
        self._read_last_part()

    def append(self, batches: Iterable[pa.Table]) -> None:
        """Add the rows of all `batches` in one write. If it raises, no row was added."""
        present_columns = self._last_part.slice(0, 0)
        new_rows = _concatenate([present_columns, *batches])
        if not new_rows.num_rows:
            return
        if new_rows.schema != self._last_part.schema:
            # pandas takes a folder's columns from its first part, so all parts get the new ones.
            all_columns = new_rows.slice(0, 0)
            self.rewrite(lambda part: _concatenate([all_columns, part]))

        can_grow = self._storage.folder and self._last_part.num_rows < self._part_rows
        if can_grow:
            number = self._last_number
            last_part = _concatenate([self._last_part, new_rows]).combine_chunks()
        else:
            number = self._last_number + 1
            last_part = new_rows.combine_chunks()
        self._write_part(_part_name(number), last_part)
        self._last_part = last_part
        self._last_number = number

    def rewrite(self, change: Callable[[pa.Table], pa.Table]) -> None:
        """Replace each part by its upgraded and changed form.

        Args:
            change: Gives a part's new rows. It returns its very argument to leave the part alone.
        """
        for part_name in self.parts():
            stored = self._read_as_stored(part_name)
            changed = change(self._upgraded(stored))
            if changed is not stored:
                self._write_part(part_name, changed)
        self._read_last_part()

    def _empty_damaged_parts(self, schema: pa.Schema) -> None:
        """Replace each damaged part by one with no rows, and with the columns of the others."""
        damaged_names = []
        for part_name in self.parts():
            try:
                schema = self.read_part(part_name).schema
            except DamagedFile:
                damaged_names.append(part_name)
        for part_name in damaged_names:
            self._write_part(part_name, schema.empty_table())

    def _read_last_part(self) -> None:
        last_name = list(self.parts())[-1]
        self._last_part = self.read_part(last_name)
        self._last_number = int(last_name.removeprefix("part-").removesuffix(".parquet"))

    def _write_part(self, part_name: str, part: pa.Table) -> None:
        sink = pa.BufferOutputStream()
        text_columns = [field.name for field in part.schema if field.type == pa.string()]
        pq.write_table(part, sink, use_dictionary=text_columns, write_page_checksum=True)
        self._storage.write(f"{self._name}/{part_name}", memoryview(sink.getvalue()))


def _part_name(number: int) -> str:
    return f"part-{number:06}.parquet"


def _concatenate(tables: Sequence[pa.Table]) -> pa.Table:
    """Join the rows of tables. A column that one of them lacks is null in its rows."""
    return pa.concat_tables(tables, promote_options="permissive")
