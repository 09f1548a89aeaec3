"""NumPy's own format. Its header is checked before any memory is set aside."""

import io
import tokenize
import warnings

import numpy as np

from hsray.errors import InputError
from hsray.formats.array_shapes import Shape, check_shape

SIGNATURE = b"\x93NUMPY"
HEADER_BYTES = 2**14


def header_of(head: bytes) -> tuple[Shape, np.dtype]:
    file, npy = io.BytesIO(head[:HEADER_BYTES]), np.lib.format
    try:
        is_old = npy.read_magic(file) == (1, 0)
        read = npy.read_array_header_1_0 if is_old else npy.read_array_header_2_0
        with warnings.catch_warnings(action="ignore"):
            shape, _, dtype = read(file)
    except (ValueError, SyntaxError, TypeError, tokenize.TokenError):
        raise InputError("is a damaged NPY file.") from None
    return shape, dtype


def check_header(head: bytes, shape: Shape | None) -> None:
    found, dtype = header_of(head)
    if dtype.kind not in "biuf":
        raise InputError(f"holds {dtype.name} values; only real numbers are allowed.")
    check_shape(found, shape)


def parse_npy(data: bytes, shape: Shape | None) -> np.ndarray:
    check_header(data, shape)
    try:
        return np.load(io.BytesIO(data), allow_pickle=False).astype(float)
    except ValueError:
        raise InputError("is an incomplete NPY file.") from None
