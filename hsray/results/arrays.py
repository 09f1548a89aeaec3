"""The files of one trial: its final design, and its checkpoint. Both are plain .npz files."""

import io
import json
import math
import zipfile
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from hsray.results.contents import CHECKPOINTS, DESIGNS, DamagedFile
from hsray.results.storage import Storage

if TYPE_CHECKING:
    from hsray.geometry.design import Design
    from hsray.geometry.outline import Outline
    from hsray.geometry.region import Region
    from hsray.optimization.run import RunResult

_ALWAYS_STORED = {"design", "latent", "frames", "frame_steps", "details"}


def write_design(storage: Storage, trial_id: str, result: "RunResult") -> None:
    details = result.assessment.as_json()
    arrays = result.drawn.as_arrays() | {
        "latent": result.latent,
        "frame_steps": result.frame_steps,
        "frames": np.packbits(result.frames.reshape(len(result.frames), -1), axis=1),
        "details": np.array(json.dumps(details).encode()),
    }
    storage.write(f"{DESIGNS}/{trial_id}.npz", _packed(arrays))


class DesignFile:
    """What a finished or pruned trial left."""

    def __init__(self, storage: Storage, trial_id: str) -> None:
        self._name = f"{DESIGNS}/{trial_id}.npz"
        self._location, self._data = storage.location_of(self._name), storage.read(self._name)

    def copy_to(self, storage: Storage) -> None:
        storage.write(self._name, self._data or b"")

    def is_whole(self) -> bool:
        """Say whether it has all its arrays, and each of them passes its checksum."""
        try:
            return self._all_of("").keys() >= _ALWAYS_STORED
        except DamagedFile:
            return False

    def array(self, name: str) -> np.ndarray:
        if (found := self._all_of(name).get(name)) is None:
            raise DamagedFile(self._location)
        return found

    def frames(self) -> tuple[np.ndarray, np.ndarray]:
        shape = self.array("design").shape
        bits = np.unpackbits(self.array("frames"), axis=1, count=math.prod(shape))
        return self.array("frame_steps"), bits.view(bool).reshape(-1, *shape)

    def outlines(self) -> "dict[str, Outline]":
        """Each mask's polygons. The name of a design's only mask is not stored, and is empty."""
        from hsray.geometry.outline import Outline  # Here, as it is slow to import.

        arrays = self._all_of("outline")
        prefixes = [key.removesuffix("_unit_nm") for key in arrays if key.endswith("_unit_nm")]
        found = {
            p.removeprefix("outline").lstrip("_"): Outline.of_arrays(arrays, p) for p in prefixes
        }
        return {mask: outline for mask, outline in found.items() if outline}

    def design(self, region: "Region") -> "Design":
        """The design as it was drawn, for the region of the trial's own problem."""
        from hsray.geometry.design import Design  # Here, as torch is slow to import.

        # Every array is read, so that a design is never used without its verdict.
        return Design.of_arrays(region, self._all_of(""))

    def _all_of(self, *prefixes: str) -> dict[str, np.ndarray]:
        try:
            with np.lib.npyio.NpzFile(io.BytesIO(self._data or b"")) as arrays:
                return {name: arrays[name] for name in arrays if name.startswith(prefixes)}
        except Exception:  # Damage shows as any of many errors.
            raise DamagedFile(self._location) from None

    def details(self) -> dict[str, Any]:
        return json.loads(self.array("details").item())


def write_checkpoint(storage: Storage, trial_id: str, state: Mapping[str, np.ndarray]) -> None:
    storage.write(f"{CHECKPOINTS}/{trial_id}.npz", _packed(state))


def read_checkpoint(storage: Storage, trial_id: str) -> dict[str, np.ndarray] | None:
    """None if there is none. A damaged one raises any of many errors."""
    if (data := storage.read(f"{CHECKPOINTS}/{trial_id}.npz")) is None:
        return None
    with np.lib.npyio.NpzFile(io.BytesIO(data)) as arrays:
        return dict(arrays)


def delete_checkpoint(storage: Storage, trial_id: str) -> None:
    storage.delete(f"{CHECKPOINTS}/{trial_id}.npz")


def _packed(arrays: Mapping[str, np.ndarray]) -> memoryview:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", compresslevel=1) as archive:
        for name, array in arrays.items():
            # Frames shrink tenfold. Floats barely shrink, and would take most of the time.
            is_float = array.dtype.kind == "f"
            archive.compression = zipfile.ZIP_STORED if is_float else zipfile.ZIP_DEFLATED
            with archive.open(f"{name}.npy", "w", force_zip64=True) as file:
                np.lib.format.write_array(file, array, allow_pickle=False)
    return buffer.getbuffer()
