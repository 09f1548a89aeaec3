"""What a folder holds before a sweep goes on in it."""

from collections.abc import Collection, Iterator, Sequence
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from hsray.errors import InputError
from hsray.store import contents
from hsray.store.storage import Storage
from hsray.store.tables import PartedTable


class StoredSweep:
    """Reads only. A folder that holds no sweep has no manifest, and no rows."""

    def __init__(self, storage: Storage) -> None:
        self._storage, self.location = storage, storage.location
        self.manifest = contents.read_manifest(storage)
        for name in (contents.TRIALS, contents.STEPS):
            if self.manifest is None and storage.listing(name):
                raise InputError(
                    f"{storage.location}: has files in {name}/, but no {contents.MANIFEST}, so "
                    "they are not a sweep that hsray can continue. Give another --out."
                )

    def trials(self, columns: Sequence[str] | None = None) -> list[dict[str, Any]]:
        table = PartedTable(self._storage, contents.TRIALS).read(columns)
        return [] if table is None else table.to_pylist()

    def steps_at(self, numbers: Collection[int]) -> Iterator[dict[str, Any]]:
        """The rows of the steps table at these steps, in the order in which they were written."""
        steps, wanted = PartedTable(self._storage, contents.STEPS), pa.array(numbers, pa.int64())
        for table in map(steps.read_part, steps.parts()):
            yield from table.filter(pc.is_in(table["step"], wanted)).to_pylist()
