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
    """Write a trial's design file, whose arrays docs/results-format.md lists.

    Args:
        storage: The results folder.
        trial_id: The trial, which names the file.
        result: What its run gave.
    """
    details = result.assessment.as_json()
    flat_frames = result.frames.reshape(len(result.frames), -1)
    arrays = result.drawn.as_arrays() | {
        "latent": result.latent,
        "frame_steps": result.frame_steps,
        "frames": np.packbits(flat_frames, axis=1),
        "details": np.array(json.dumps(details).encode()),
    }
    storage.write(f"{DESIGNS}/{trial_id}.npz", _as_npz(arrays))


class DesignFile:
    """The design file of a finished or pruned trial, read into memory.

    A file that is missing or damaged raises `DamagedFile` only when its arrays are asked for.

    Args:
        storage: The results folder.
        trial_id: The trial.
    """

    def __init__(self, storage: Storage, trial_id: str) -> None:
        self._name = f"{DESIGNS}/{trial_id}.npz"
        self._location = storage.location_of(self._name)
        self._data = storage.read(self._name) or b""

    def copy_to(self, storage: Storage) -> None:
        """Write the same file into another results folder."""
        storage.write(self._name, self._data)

    def is_whole(self) -> bool:
        """Say whether the file has all its arrays, and each of them passes its checksum."""
        try:
            return self._read_arrays().keys() >= _ALWAYS_STORED
        except DamagedFile:
            return False

    def array(self, name: str) -> np.ndarray:
        """Return one stored array, such as `design` or `latent`."""
        arrays = self._read_arrays(prefix=name)
        if name not in arrays:
            raise DamagedFile(self._location)
        return arrays[name]

    def details(self) -> dict[str, Any]:
        """Return the stored JSON on the binarized design: its verdict, spectrum and corners."""
        return json.loads(self.array("details").item())

    def frames(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the binarized design at some steps of the run.

        Returns:
            The step numbers, shaped (frames,), and booleans shaped (frames, *design.shape).
        """
        shape = self.array("design").shape
        bits = np.unpackbits(self.array("frames"), axis=1, count=math.prod(shape))
        return self.array("frame_steps"), bits.view(bool).reshape(-1, *shape)

    def outlines(self) -> "dict[str, Outline]":
        """Return each mask's polygons by the mask's name. A design of pixels has none.

        The name of a design's only mask is not stored, and is "" here.
        """
        from hsray.geometry.outline import Outline  # Here, as it is slow to import.

        arrays = self._read_arrays(prefix="outline")
        outlines = {}
        for name in arrays:
            # Each outline has one such array: `outline_unit_nm`, or `outline_MASK_unit_nm`.
            if not name.endswith("_unit_nm"):
                continue
            prefix = name.removesuffix("_unit_nm")
            mask = prefix.removeprefix("outline").lstrip("_")
            if outline := Outline.of_arrays(arrays, prefix):
                outlines[mask] = outline
        return outlines

    def design(self, region: "Region") -> "Design":
        """Return the design as it was drawn. `region` is that of the trial's own problem."""
        from hsray.geometry.design import Design  # Here, as torch is slow to import.

        # Every array is read, so that a design is never used without its verdict.
        return Design.of_arrays(region, self._read_arrays())

    def _read_arrays(self, prefix: str = "") -> dict[str, np.ndarray]:
        """Unpack the arrays whose names start with `prefix`, which also tests their checksums."""
        try:
            with np.lib.npyio.NpzFile(io.BytesIO(self._data)) as arrays:
                return {name: arrays[name] for name in arrays if name.startswith(prefix)}
        except Exception:  # Damage shows as any of many errors.
            raise DamagedFile(self._location) from None


def write_checkpoint(storage: Storage, trial_id: str, state: Mapping[str, np.ndarray]) -> None:
    """Create or replace a trial's checkpoint.

    Args:
        storage: The results folder.
        trial_id: The trial, which names the file.
        state: The arrays from which its run can go on, by their names.
    """
    storage.write(f"{CHECKPOINTS}/{trial_id}.npz", _as_npz(state))


def read_checkpoint(storage: Storage, trial_id: str) -> dict[str, np.ndarray] | None:
    """Return the `state` that `write_checkpoint` stored for a trial, or None if it has none.

    A damaged checkpoint raises any of many errors.
    """
    data = storage.read(f"{CHECKPOINTS}/{trial_id}.npz")
    if data is None:
        return None
    with np.lib.npyio.NpzFile(io.BytesIO(data)) as arrays:
        return dict(arrays)


def delete_checkpoint(storage: Storage, trial_id: str) -> None:
    """Delete a trial's checkpoint, if it has one."""
    storage.delete(f"{CHECKPOINTS}/{trial_id}.npz")


def _as_npz(arrays: Mapping[str, np.ndarray]) -> memoryview:
    """Return the bytes of an .npz file in which all arrays but those of floats are compressed."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", compresslevel=1) as archive:
        for name, array in arrays.items():
            # Frames shrink tenfold. Floats barely shrink, and would take most of the time.
            if array.dtype.kind == "f":
                archive.compression = zipfile.ZIP_STORED
            else:
                archive.compression = zipfile.ZIP_DEFLATED
            with archive.open(f"{name}.npy", "w", force_zip64=True) as file:
                np.lib.format.write_array(file, array, allow_pickle=False)
    return buffer.getbuffer()
