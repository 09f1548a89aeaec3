"""Reading NumPy's own format. Its header is checked before any memory is set aside."""

import io
import tokenize
import warnings

import numpy as np

from hsray.errors import InputError
from hsray.formats.array_shapes import Shape, check_shape

SIGNATURE = b"\x93NUMPY"
#: How much of a file's start is searched for its header.
HEADER_BYTES = 2**14


def is_real(dtype: np.dtype) -> bool:
    """Return whether a type is of booleans, integers or floats."""
    return dtype.kind in "biuf"


def parse_header(head: bytes) -> tuple[Shape, np.dtype]:
    """Return the shape and the type that an NPY file declares in its first bytes."""
    file = io.BytesIO(head[:HEADER_BYTES])
    try:
        version = np.lib.format.read_magic(file)
        with warnings.catch_warnings(action="ignore"):
            if version == (1, 0):
                shape, _, dtype = np.lib.format.read_array_header_1_0(file)
            else:
                shape, _, dtype = np.lib.format.read_array_header_2_0(file)
    except (ValueError, SyntaxError, TypeError, tokenize.TokenError):
        raise InputError("is a damaged NPY file.") from None
    return shape, dtype


def check_header(head: bytes, shape: Shape | None) -> None:
    """Refuse an NPY file unless it declares real numbers in a shape that fits.

    Args:
        head: The file's first `HEADER_BYTES`, or more of it.
        shape: The shape that the problem needs, or None if any will do.
    """
    declared_shape, dtype = parse_header(head)
    if not is_real(dtype):
        raise InputError(f"holds {dtype.name} values; only real numbers are allowed.")
    check_shape(declared_shape, shape)


def parse_npy(data: bytes, shape: Shape | None) -> np.ndarray:
    """Return the array in an NPY file.

    Args:
        data: The file's content.
        shape: The shape that the problem needs, or None if any will do.

    Returns:
        The array as floats, in the shape that it has in the file.
    """
    check_header(data, shape)
    try:
        return np.load(io.BytesIO(data), allow_pickle=False).astype(float)
    except ValueError:
        raise InputError("is an incomplete NPY file.") from None
