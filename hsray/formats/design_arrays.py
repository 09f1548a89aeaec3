"""Reading and writing a design's pixels, indexed [x, y]."""

import os
from pathlib import Path

import numpy as np

from hsray.errors import InputError
from hsray.formats import containers, image, npy
from hsray.formats.array_shapes import Shape, check_shape
from hsray.formats.packed import MOST_BYTES, gunzipped
from hsray.formats.table import block_of_numbers
from hsray.formats.table_cells import rows_in_text
from hsray.formats.text import decode, read_bytes

#: The formats that `write_design` writes.
SUFFIXES = (".csv", ".tsv", ".txt", ".npy", ".png")

_SEPARATOR_BY_SUFFIX = {".csv": ",", ".tsv": "\t", ".txt": " "}
_UNREAD_FORMAT_BY_SIGNATURE = {
    b"\xd0\xcf\x11\xe0": "an Excel workbook of the old kind, or one with a password",
    b"\xff\xd8\xff": "a JPEG image",
    b"II*\x00": "a TIFF image",
    b"MM\x00*": "a TIFF image",
    b"GIF8": "a GIF image",
}


def design_bytes(path: Path, shape: Shape | None = None) -> bytes:
    """Read a design file or a layout. What its first bytes rule out is refused unread.

    Args:
        path: The file, which may be gzipped, or a pipe.
        shape: The shape that the problem needs, or None if any will do.

    Returns:
        The file's content, gunzipped.
    """
    # A pipe can be read only once.
    if path.is_file():
        with path.open("rb") as file:
            _check_first_bytes(file.read(npy.HEADER_BYTES), shape)
    data = gunzipped(read_bytes(path, MOST_BYTES))
    _check_first_bytes(data, shape)
    return data


def parse_design(data: bytes, shape: Shape | None, array: str | None = None) -> np.ndarray:
    """Return the pixels in a design file, whose format is told by its content.

    Args:
        data: The content of a text table, or of an NPY, NPZ, MAT, HDF5, XLSX, JSON or PNG file.
        shape: The shape that the problem needs, or None if any will do.
        array: The name of the design, in a file that holds arrays by name.

    Returns:
        Contiguous floats indexed [x, y], with 0 for void and 1 for solid. They have `shape` if
        it is given. Otherwise one row or one column gives a vector, except in an NPY file.
    """
    container_format = containers.format_of(data)
    if array is not None and container_format is None:
        raise InputError(f"holds one design with no name, so no array {array!r:.80}.")
    if data.startswith(npy.SIGNATURE):
        design = npy.parse_npy(data, shape)
    else:
        if container_format is not None:
            design = containers.read_array(data, container_format, shape, array)
        elif data.startswith(image.SIGNATURE):
            design = image.parse_png(data)
        else:
            rows = rows_in_text(decode(data), shape)
            design = block_of_numbers(rows, shape)
        if design.ndim == 2 and 1 in design.shape:
            design = design.ravel()
    check_shape(design.shape, shape)
    _check_values(design)
    return np.ascontiguousarray(design.reshape(shape or design.shape))


def write_design(path: str | os.PathLike[str], design: np.ndarray) -> None:
    """Write a design's pixels. Only a gray PNG rounds their values.

    Args:
        path: The file, whose suffix names the format and is one of `SUFFIXES`.
        design: The pixels, indexed [x, y]. Only NPY can hold more than two axes.
    """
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
    lines = []
    for row in table.tolist():
        cells = [repr(value).removesuffix(".0") for value in row]
        lines.append(_SEPARATOR_BY_SUFFIX[suffix].join(cells))
    Path(path).write_text("\n".join(lines) + "\n")


def _check_first_bytes(head: bytes, shape: Shape | None) -> None:
    """Refuse a format that is not read, and an NPY file of the wrong type or shape."""
    for signature, description in _UNREAD_FORMAT_BY_SIGNATURE.items():
        if head.startswith(signature):
            raise InputError(f"is {description}. Save the design as CSV, XLSX, NPY or PNG.")
    if head.startswith(npy.SIGNATURE):
        npy.check_header(head, shape)


def _check_values(design: np.ndarray) -> None:
    """Refuse values that are not finite, or are on another scale than from 0 to 1.

    A design on the hypersphere may pass 0 and 1, and is accepted.
    """
    if not np.isfinite(design).all():
        first_index = np.argwhere(~np.isfinite(design))[0].tolist()
        raise InputError(f"has NaN or infinity at {first_index}; all values must be finite.")
    low = design.min()
    high = design.max()
    if low >= 0 and high <= 1:
        return

    is_whole_numbers = bool((design == np.rint(design)).all())
    # On the sphere, the root mean square of x - 1/2 is exactly 1/2.
    is_far_from_sphere = max(high, -low) > 10 or np.sqrt(np.mean(np.square(design - 0.5))) > 1
    is_on_another_scale = is_far_from_sphere or is_whole_numbers or low >= 1
    if not is_on_another_scale:
        return

    if is_whole_numbers and low >= 0 and 100 < high <= 255:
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
