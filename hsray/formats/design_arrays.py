"""Reading and writing a design's pixels, indexed [x, y]."""

import os
from pathlib import Path

import numpy as np

from hsray.errors import InputError
from hsray.formats import containers, image, npy
from hsray.formats.array_shapes import Shape, check_shape
from hsray.formats.packed import MOST_BYTES, gunzipped
from hsray.formats.table import parse_table
from hsray.formats.text import decode, read_bytes

SUFFIXES = (".csv", ".tsv", ".txt", ".npy", ".png")

_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an Excel workbook of the old kind, or one with a password",
    b"\xff\xd8\xff": "a JPEG image",
    b"II*\x00": "a TIFF image",
    b"MM\x00*": "a TIFF image",
    b"GIF8": "a GIF image",
}


def design_bytes(path: Path, shape: Shape | None = None) -> bytes:
    """The file's content, gunzipped. What its first bytes rule out is refused unread."""
    if path.is_file():
        with path.open("rb") as file:
            _check_header(file.read(npy.HEADER_BYTES), shape)
    data = gunzipped(read_bytes(path, MOST_BYTES))
    _check_header(data, shape)
    return data


def parse_design(data: bytes, shape: Shape | None, array: str | None = None) -> np.ndarray:
    """The format is told by content. Without `shape`, one row or one column gives a vector."""
    if array is not None and not containers.format_of(data):
        raise InputError(f"holds one design with no name, so no array {array!r:.80}.")
    if data.startswith(npy.SIGNATURE):
        design = npy.parse_npy(data, shape)
    else:
        if containers.format_of(data):
            design = containers.chosen_array(data, shape, array)
        elif data.startswith(image.SIGNATURE):
            design = image.parse_png(data)
        else:
            design = parse_table(decode(data), shape)
        design = design.ravel() if design.ndim == 2 and 1 in design.shape else design
    check_shape(design.shape, shape)
    _check_values(design)
    return np.ascontiguousarray(design.reshape(shape or design.shape))


def write_design(path: str | os.PathLike[str], design: np.ndarray) -> None:
    """Write `design` in the format that the suffix names. Only a gray PNG rounds its values."""
    suffix = Path(path).suffix.lower()
    design = np.asarray(design, dtype=float)
    if suffix not in SUFFIXES:
        raise InputError(f"unknown format '{suffix}'. Allowed: {', '.join(SUFFIXES)}.")
    if suffix == ".npy":
        with open(path, "wb") as file:
            np.save(file, design)
        return
    if design.ndim > 2:
        raise InputError(f"{suffix} cannot hold a design of shape {design.shape}. Use .npy.")
    table = design.reshape(len(design), -1)
    if suffix == ".png":
        Path(path).write_bytes(image.format_png(table))
        return
    separator = {".csv": ",", ".tsv": "\t", ".txt": " "}[suffix]
    lines = (separator.join(repr(v).removesuffix(".0") for v in row) for row in table.tolist())
    Path(path).write_text("\n".join(lines) + "\n")


def _check_header(head: bytes, shape: Shape | None) -> None:
    for signature, kind in _OTHER_FORMATS.items():
        if head.startswith(signature):
            raise InputError(f"is {kind}. Save the design as CSV, XLSX, NPY or PNG.")
    if head.startswith(npy.SIGNATURE):
        npy.check_header(head, shape)


def _check_values(design: np.ndarray) -> None:
    """A design on the sphere may pass 0 and 1, but values on another scale are a mistake."""
    if not np.isfinite(design).all():
        where = np.argwhere(~np.isfinite(design))[0].tolist()
        raise InputError(f"has NaN or infinity at {where}; all values must be finite.")
    low, high = design.min(), design.max()
    if low >= 0 and high <= 1:
        return
    whole = bool((design == np.rint(design)).all())
    # On the sphere, the root mean square of x - 1/2 is exactly 1/2.
    far = max(high, -low) > 10 or np.sqrt(np.mean(np.square(design - 0.5))) > 1
    if not (far or whole or low >= 1):
        return
    if whole and low >= 0 and 100 < high <= 255:
        fix = "If these are gray levels, divide them by 255."
    elif low == -1 and high == 1:
        fix = "If -1 is void, save (x + 1) / 2."
    elif low >= 1:
        fix = "If these are permittivities or indices, scale them to that range."
    else:
        fix = "Scale them to that range."
    raise InputError(
        f"has values from {low:g} to {high:g}, but a design runs from 0 (void) to 1 (solid). {fix}"
    )
