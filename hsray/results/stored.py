"""What a folder holds before a sweep goes on in it, and what of that is lost or damaged."""

from collections import Counter
from collections.abc import Collection, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cached_property
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from hsray.errors import InputError
from hsray.results import contents
from hsray.results.arrays import DesignFile
from hsray.results.parted_tables import PartedTable
from hsray.results.storage import Storage
from hsray.support.words import counted

_READING_THREADS = 16


class StoredSweep:
    """Reads only. A folder that holds no sweep has no manifest, and no rows."""

    def __init__(self, storage: Storage) -> None:
        self.location = storage.location
        #: Sentences on the files that a run will write anew.
        self.repairs: list[str] = []
        self._storage = storage
        self.manifest = self._manifest_or_its_copy()
        if self.manifest is None and storage.read(contents.MANIFEST_COPY) is None:
            _refuse_foreign_files(storage)

    @cached_property
    def rows(self) -> list[dict[str, Any]]:
        """The rows of the trials table, but for those of a damaged part."""
        parts = PartedTable(self._storage, contents.TRIALS).intact_parts()
        rows = [row for part in parts for row in part.to_pylist()]
        if (missing := self._saved_count() - len(rows)) > 0:
            self.repairs.append(
                f"{contents.TRIALS}/ has lost {counted(missing, 'row')}. Those that this job asks "
                "for are computed again; any others cannot be restored."
            )
        return rows

    def lacks(self, rows: Collection[dict[str, Any]]) -> dict[str, str]:
        """Say what is lost or damaged of each of these trials. Whole ones are left out."""
        rows = [row for row in rows if row["status"] != "failed"]
        with ThreadPoolExecutor(_READING_THREADS) as pool:
            has_design = list(pool.map(self._has_its_design, rows))
        lacking = {}
        for row, is_whole in zip(rows, has_design, strict=True):
            if not is_whole:
                lacking[row["trial_id"]] = "design file"
            elif self._step_counts[row["trial_id"]] != row["last_step"] + 1:
                lacking[row["trial_id"]] = "steps"
        return lacking

    def steps_at(self, numbers: Collection[int]) -> Iterator[dict[str, Any]]:
        """Give the rows of the steps table at these steps, in the order of their writing."""
        wanted = pa.array(numbers, pa.int64())
        for table in PartedTable(self._storage, contents.STEPS).intact_parts():
            yield from table.filter(pc.is_in(table["step"], wanted)).to_pylist()

    def _has_its_design(self, row: dict[str, Any]) -> bool:
        return DesignFile(self._storage, row["trial_id"]).is_whole()

    @cached_property
    def _step_counts(self) -> Counter[str]:
        counts = Counter[str]()
        for table in PartedTable(self._storage, contents.STEPS).intact_parts():
            for entry in table["trial_id"].value_counts().to_pylist():
                counts[entry["values"]] += entry["counts"]
        return counts

    def _saved_count(self) -> int:
        """Count the trials that the last driver had saved, and that a run never drops."""
        if self.manifest is None:
            return 0
        return contents.read_progress(self._storage).get("finished", 0)

    def _manifest_or_its_copy(self) -> dict[str, Any] | None:
        """The copy stands in only beside trials. An emptied folder may take any job."""
        failure = None
        try:
            if manifest := contents.read_manifest(self._storage):
                return manifest
        except contents.DamagedFile as error:
            failure = error
        if PartedTable(self._storage, contents.TRIALS).parts():
            with suppress(contents.DamagedFile):
                if manifest := contents.read_manifest(self._storage, contents.MANIFEST_COPY):
                    self.repairs.append(
                        f"{contents.MANIFEST} is lost or damaged, and is restored from its copy."
                    )
                    return manifest
            raise InputError(
                f"{self.location}: its {contents.MANIFEST} is lost or damaged, and cannot be "
                "restored, as it has no copy. The tables still open in pandas. Give another --out."
            )
        if failure:
            raise InputError(
                f"{self._storage.location_of(contents.MANIFEST)}: is no sweep's, or is damaged, "
                "and would be overwritten. Give another --out."
            )
        return None


def _refuse_foreign_files(storage: Storage) -> None:
    """A new sweep takes no folder that has someone else's file under one of its own names."""
    present = {*storage.listing()}
    taken = [name for name in contents.OWN_FILES if name in present]
    taken += [f"{name}/" for name in contents.OWN_FOLDERS if name in present]
    if "logs" in present and storage.read(contents.LOG) is not None:
        taken.append(contents.LOG)
    if taken:
        raise InputError(
            f"{storage.location}: holds {', '.join(taken)}, but no sweep of hsray's. A sweep "
            "writes under those names, and never changes what it did not make. Give another --out."
        )
