"""Reading and writing designs, indexed [x, y], as text, NPY or PNG."""

import io
import os
import tokenize
import warnings
from pathlib import Path

import numpy as np

from hsray.errors import InputError
from hsray.files import image
from hsray.files.shapes import Shape, check_shape
from hsray.files.table import parse_table
from hsray.files.text import decode, read_bytes, reading, user_path

SUFFIXES = (".csv", ".tsv", ".txt", ".npy", ".png")
MOST_BYTES = 160 * 2**20
GDS_SIGNATURE = b"\x00\x06\x00\x02"

_NPY_SIGNATURE = b"\x93NUMPY"
_HEADER_BYTES = 2**14
_OTHER_FORMATS = {
    b"PK\x03\x04": "a ZIP archive, such as .xlsx or .npz",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"\x1f\x8b": "compressed with gzip",
    b"\xff\xd8\xff": "a JPEG image",
    b"II*\x00": "a TIFF image",
    b"MM\x00*": "a TIFF image",
    b"GIF8": "a GIF image",
    b"%SEMI-OASIS": "an OASIS layout",
    b"\x89HDF": "an HDF5 file",
    b"MATLAB ": "a MATLAB file",
    GDS_SIGNATURE: "GDSII, which is read only for a problem, as in `hsray score`",
}


def read_design(path: str | os.PathLike[str], shape: Shape | None = None) -> np.ndarray:
    """The design in a text, NPY or PNG file, told apart by content.

    With `shape`, a design of any other shape is refused. Without it, a table or an image of one
    row or one column gives a vector.
    """
    path = user_path(path)
    shape = None if shape is None else tuple(shape)
    with reading(path):
        if path.is_file():
            with path.open("rb") as file:
                _check_header(file.read(_HEADER_BYTES), shape)
        data = read_bytes(path, MOST_BYTES)
        if data.startswith(_NPY_SIGNATURE):
            design = _parse_npy(data, shape)
        else:
            is_png = data.startswith(image.SIGNATURE)
            design = image.parse_png(data) if is_png else parse_table(decode(data), shape)
            design = design.ravel() if 1 in design.shape else design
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
    """Refuse what the first bytes rule out, before the rest is read."""
    for signature, kind in _OTHER_FORMATS.items():
        if head.startswith(signature):
            raise InputError(f"is {kind}. Save the design as CSV, NPY or PNG.")
    if head.startswith(_NPY_SIGNATURE):
        _check_npy_header(head, shape)


def _check_npy_header(head: bytes, shape: Shape | None) -> None:
    file, npy = io.BytesIO(head), np.lib.format
    try:
        old = npy.read_magic(file) == (1, 0)
        with warnings.catch_warnings(action="ignore"):
            found, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(
                file
            )
    except (ValueError, SyntaxError, TypeError, tokenize.TokenError):
        raise InputError("is a damaged NPY file.") from None
    if dtype.kind not in "biuf":
        raise InputError(f"holds {dtype.name} values; only real numbers are allowed.")
    check_shape(found, shape)


def _parse_npy(data: bytes, shape: Shape | None) -> np.ndarray:
    _check_npy_header(data[:_HEADER_BYTES], shape)
    try:
        return np.load(io.BytesIO(data), allow_pickle=False).astype(float)
    except ValueError:
        raise InputError("is an incomplete NPY file.") from None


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
