"""What a folder holds before a sweep goes on in it, and what of that is lost or damaged."""

from collections import Counter
from collections.abc import Collection, Iterator
from concurrent.futures import ThreadPoolExecutor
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
    """A read-only view of a results folder, which may be new, whole or damaged.

    Args:
        storage: The folder.

    Attributes:
        location: The folder's path or URI.
        manifest: Its manifest or the copy of it. None if it holds no sweep, and so has no rows.
        repairs: Sentences on the files that a run will write anew. Reading `rows` may add one.

    Raises:
        InputError: A sweep would overwrite someone else's files there, or its manifest cannot be
            restored.
    """

    def __init__(self, storage: Storage) -> None:
        self._storage = storage
        self.location = storage.location
        self.repairs: list[str] = []
        self.manifest = self._read_manifest_or_its_copy()
        never_held_a_sweep = self.manifest is None and storage.read(contents.MANIFEST_COPY) is None
        if never_held_a_sweep:
            _refuse_foreign_files(storage)

    @cached_property
    def rows(self) -> list[dict[str, Any]]:
        """The rows of the trials table, but for those of a damaged part."""
        rows = []
        for part in PartedTable(self._storage, contents.TRIALS).intact_parts():
            rows += part.to_pylist()
        lost_count = self._finished_count_at_last_save() - len(rows)
        if lost_count > 0:
            self.repairs.append(
                f"{contents.TRIALS}/ has lost {counted(lost_count, 'row')}. Those that this job "
                "asks for are computed again; any others cannot be restored."
            )
        return rows

    def lacks(self, rows: Collection[dict[str, Any]]) -> dict[str, str]:
        """Find the trials whose design file or steps are lost or damaged.

        Args:
            rows: The trials to look at, as rows of the trials table. Failed ones are skipped.

        Returns:
            "design file" or "steps", by trial id. Trials that are whole are left out.
        """
        rows = [row for row in rows if row["status"] != "failed"]
        with ThreadPoolExecutor(_READING_THREADS) as pool:
            have_designs = list(pool.map(self._has_whole_design, rows))
        losses = {}
        for row, has_design in zip(rows, have_designs, strict=True):
            trial_id = row["trial_id"]
            if not has_design:
                losses[trial_id] = "design file"
            elif self._step_counts[trial_id] != row["last_step"] + 1:
                losses[trial_id] = "steps"
        return losses

    def steps_at(self, numbers: Collection[int]) -> Iterator[dict[str, Any]]:
        """Yield every trial's rows of the steps table at these step numbers, oldest first."""
        wanted_steps = pa.array(numbers, pa.int64())
        for part in PartedTable(self._storage, contents.STEPS).intact_parts():
            is_wanted = pc.is_in(part["step"], wanted_steps)
            yield from part.filter(is_wanted).to_pylist()

    def _has_whole_design(self, row: dict[str, Any]) -> bool:
        return DesignFile(self._storage, row["trial_id"]).is_whole()

    @cached_property
    def _step_counts(self) -> Counter[str]:
        """The number of intact rows in the steps table, by trial id."""
        counts = Counter[str]()
        for part in PartedTable(self._storage, contents.STEPS).intact_parts():
            for entry in part["trial_id"].value_counts().to_pylist():
                counts[entry["values"]] += entry["counts"]
        return counts

    def _finished_count_at_last_save(self) -> int:
        """Count the finished trials that the last driver had saved. A run never drops those."""
        if self.manifest is None:
            return 0
        return contents.read_progress(self._storage).get("finished", 0)

    def _read_manifest_or_its_copy(self) -> dict[str, Any] | None:
        """Read the manifest, or else its copy if the folder holds trials.

        Without trials the copy does not stand in, so that an emptied folder may take any job.
        """
        is_damaged = False
        try:
            if manifest := contents.read_manifest(self._storage):
                return manifest
        except contents.DamagedFile:
            is_damaged = True
        if PartedTable(self._storage, contents.TRIALS).parts():
            return self._read_manifest_copy()
        if is_damaged:
            raise InputError(
                f"{self._storage.location_of(contents.MANIFEST)}: is no sweep's, or is damaged, "
                "and would be overwritten. Give another --out."
            )
        return None

    def _read_manifest_copy(self) -> dict[str, Any]:
        try:
            manifest = contents.read_manifest(self._storage, contents.MANIFEST_COPY)
        except contents.DamagedFile:
            manifest = None
        if manifest is None:
            raise InputError(
                f"{self.location}: its {contents.MANIFEST} is lost or damaged, and cannot be "
                "restored, as it has no copy. The tables still open in pandas. Give another --out."
            )
        self.repairs.append(
            f"{contents.MANIFEST} is lost or damaged, and is restored from its copy."
        )
        return manifest


def _refuse_foreign_files(storage: Storage) -> None:
    """Raise `InputError` if a folder with no sweep has a file under a name that a sweep uses."""
    present = storage.listing()
    taken = [name for name in contents.OWN_FILES if name in present]
    taken += [f"{name}/" for name in contents.OWN_FOLDERS if name in present]
    if "logs" in present and storage.read(contents.LOG) is not None:
        taken.append(contents.LOG)
    if taken:
        raise InputError(
            f"{storage.location}: holds {', '.join(taken)}, but no sweep of hsray's. A sweep "
            "writes under those names, and never changes what it did not make. Give another --out."
        )
