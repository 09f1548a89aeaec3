"""The files of one trial: its final design, and its checkpoint. Both are plain .npz files."""

import io
import json
import math
import zipfile
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from hsray.errors import InputError
from hsray.store.layout import CHECKPOINTS, DESIGNS
from hsray.store.storage import Storage

if TYPE_CHECKING:
    from hsray.fabrication.outline import Outline
    from hsray.optimization.run import RunResult


def write_design(
    storage: Storage, trial_id: str, result: "RunResult", details: Mapping[str, Any]
) -> None:
    arrays = {
        "design": result.design,
        "latent": result.latent,
        "frame_steps": result.frame_steps,
        "frames": np.packbits(result.frames.reshape(len(result.frames), -1), axis=1),
        "details": np.array(json.dumps(details).encode()),
    }
    if result.free:
        arrays["free"] = np.array(json.dumps(result.free).encode())
    if result.outline:
        rings = result.outline.rings()
        arrays["outline_corners"] = np.concatenate([np.empty((0, 2), int), *rings])
        arrays["outline_counts"] = np.array([len(ring) for ring in rings], int)
        arrays["outline_unit_nm"] = np.array(result.outline.unit_nm, float)
    storage.write(f"{DESIGNS}/{trial_id}.npz", _packed(arrays))


class DesignFile:
    """What a finished or pruned trial left."""

    def __init__(self, storage: Storage, trial_id: str) -> None:
        self._location = storage.location_of(f"{DESIGNS}/{trial_id}.npz")
        self._data = storage.read(f"{DESIGNS}/{trial_id}.npz")

    def array(self, name: str, default: np.ndarray | None = None) -> np.ndarray:
        try:
            with np.lib.npyio.NpzFile(io.BytesIO(self._data or b"")) as arrays:
                return arrays[name] if default is None or name in arrays else default
        except (zipfile.BadZipFile, KeyError, ValueError):
            raise InputError(f"{self._location}: is missing or damaged.") from None

    def frames(self) -> tuple[np.ndarray, np.ndarray]:
        shape = self.array("design").shape
        bits = np.unpackbits(self.array("frames"), axis=1, count=math.prod(shape))
        return self.array("frame_steps"), bits.view(bool).reshape(-1, *shape)

    def outline(self) -> "Outline | None":
        if not (unit_nm := float(self.array("outline_unit_nm", np.array(0)))):
            return None
        from hsray.fabrication.outline import Outline  # Here, as it is slow to import.

        ends = np.cumsum(self.array("outline_counts"))
        return Outline.of_rings(np.split(self.array("outline_corners"), ends)[:-1], unit_nm)

    def free(self) -> dict[str, float]:
        return json.loads(self.array("free", np.array(b"{}")).item())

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
