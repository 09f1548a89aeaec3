"""A table as a folder of Parquet parts, which anyone may read while it grows.

No part is ever deleted and no row moves between parts, so whatever mix of old and new parts a
reader meets, it misses no file and sees no row twice. On a disk the last part is replaced by a
longer one until it is full. An object cannot be replaced under a reader, so there each write
makes a new part.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pyarrow as pa
import pyarrow.parquet as pq

from hsray.results.contents import STEPS, TRIALS, DamagedFile
from hsray.results.storage import Storage
from hsray.results.upgrade import upgraded_steps, upgraded_trials

_READING_THREADS = 16
_UPGRADES = {TRIALS: upgraded_trials, STEPS: upgraded_steps}


class PartedTable:
    """Reads one table of a results folder."""

    def __init__(self, storage: Storage, name: str) -> None:
        self._storage = storage
        self._name = name

    def parts(self) -> dict[str, tuple[int, int]]:
        """The parts in order, each with a stamp that changes when it does."""
        entries = self._storage.listing(self._name).items()
        return {k: v for k, v in entries if k.startswith("part-") and k.endswith(".parquet")}

    def read_part(self, part: str) -> pa.Table:
        return self._upgraded(self._read_as_stored(part))

    def read(self) -> pa.Table | None:
        """Read all rows. It gives None if the table has not been made yet."""
        with ThreadPoolExecutor(1 if self._storage.folder else _READING_THREADS) as pool:
            parts = list(pool.map(self.read_part, self.parts()))
        return _joined(parts) if parts else None

    def intact_parts(self) -> Iterator[pa.Table]:
        """Read each part that is not damaged."""
        for part in self.parts():
            with suppress(DamagedFile):
                yield self.read_part(part)

    def _upgraded(self, part: pa.Table) -> pa.Table:
        return _UPGRADES[self._name](part)

    def _read_as_stored(self, part: str) -> pa.Table:
        name = f"{self._name}/{part}"
        data = pa.BufferReader(self._storage.read(name) or b"")
        try:
            table = pq.ParquetFile(data, page_checksum_verification=True).read(use_threads=False)
            table.field("trial_id")
        except (pa.ArrowException, OSError, ValueError, KeyError):
            raise DamagedFile(self._storage.location_of(name), "is damaged") from None
        return table


class TableWriter(PartedTable):
    """For the one process that holds the folder's lock."""

    _last: pa.Table
    _last_number: int

    def __init__(self, storage: Storage, name: str, schema: pa.Schema, part_rows: int) -> None:
        super().__init__(storage, name)
        self._part_rows = part_rows if storage.folder else 0
        self._empty_damaged_parts(schema)
        if not self.parts():
            self._write_part(_part_name(0), schema.empty_table())
        self._find_end()

    def append(self, batches: Iterable[pa.Table]) -> None:
        """Add rows in one write. If it raises, none was added."""
        rows = _joined([self._last.slice(0, 0), *batches])
        if not rows.num_rows:
            return
        if rows.schema != self._last.schema:
            # pandas takes a folder's columns from its first part.
            empty = rows.slice(0, 0)
            self.rewrite(lambda part: _joined([empty, part]))
        is_full = self._last.num_rows >= self._part_rows
        table = rows if is_full else _joined([self._last, rows])
        table = table.combine_chunks()
        self._write_part(_part_name(self._last_number + is_full), table)
        self._last, self._last_number = table, self._last_number + is_full

    def rewrite(self, change: Callable[[pa.Table], pa.Table]) -> None:
        """Pass each part through `change`, which returns its argument to leave it alone."""
        for part in self.parts():
            stored = self._read_as_stored(part)
            if (changed := change(self._upgraded(stored))) is not stored:
                self._write_part(part, changed)
        self._find_end()

    def _empty_damaged_parts(self, schema: pa.Schema) -> None:
        """Replace each by one with no rows, and with the columns of the others."""
        damaged = []
        for part in self.parts():
            try:
                schema = self.read_part(part).schema
            except DamagedFile:
                damaged.append(part)
        for part in damaged:
            self._write_part(part, schema.empty_table())

    def _find_end(self) -> None:
        last = list(self.parts())[-1]
        self._last = self.read_part(last)
        self._last_number = int(last.removeprefix("part-").removesuffix(".parquet"))

    def _write_part(self, part: str, table: pa.Table) -> None:
        sink = pa.BufferOutputStream()
        texts = [field.name for field in table.schema if field.type == pa.string()]
        pq.write_table(table, sink, use_dictionary=texts, write_page_checksum=True)
        self._storage.write(f"{self._name}/{part}", memoryview(sink.getvalue()))


def _part_name(number: int) -> str:
    return f"part-{number:06}.parquet"


def _joined(tables: Sequence[pa.Table]) -> pa.Table:
    return pa.concat_tables(tables, promote_options="permissive")
