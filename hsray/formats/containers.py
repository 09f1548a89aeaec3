"""Files that hold arrays by name: NPZ, MAT, HDF5, XLSX and the leaderboard's JSON.

Each format has a function that lists the arrays in a file. `read_array` picks the design from them.
"""

import io
import math
import struct
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from hsray.errors import InputError
from hsray.formats import leaderboard, npy
from hsray.formats.array_shapes import Shape, check_shape, fits
from hsray.formats.packed import check_unpacked, inflated_size, open_zip
from hsray.formats.table import block_of_numbers
from hsray.formats.workbook import sheets_in

_ZIP_SIGNATURE = b"PK\x03\x04"
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
# A user block, such as MATLAB's header, moves the signature to a power of two from 512.
_HDF5_SIGNATURE_OFFSETS = (0, 512, 1024, 2048, 4096)
_MAT_SIGNATURE = b"MATLAB "
_MAT_HEADER_BYTES = 128
_MAT_COMPRESSED_TYPE = 15
_MOST_LISTED_ARRAYS = 12
_HOW_TO_CHOOSE = "Name one with --array (`start.array` in a job, `array=` in Python)."


class StoredArray(NamedTuple):
    """An array of real numbers in a file. It is loaded only if it is chosen."""

    #: Its path in the file, with "/" between the levels.
    name: str
    shape: Shape
    load: Callable[[], np.ndarray]


class ContainerFormat(NamedTuple):
    """A format of files that hold arrays by name."""

    #: What messages call it.
    name: str
    #: Lists the arrays, given the file's content and the design's shape, if that is known.
    list_arrays: Callable[[bytes, Shape | None], Iterable[StoredArray]]


def format_of(data: bytes) -> ContainerFormat | None:
    """Return the format that a file's first bytes show, or None if it is none of these."""
    if data.startswith(_ZIP_SIGNATURE):
        return ContainerFormat("NPZ or XLSX", _arrays_in_zip)
    if any(data.startswith(_HDF5_SIGNATURE, offset) for offset in _HDF5_SIGNATURE_OFFSETS):
        return ContainerFormat("HDF5", _arrays_in_hdf5)
    if data.startswith(_MAT_SIGNATURE):
        return ContainerFormat("MAT", _arrays_in_mat)
    if leaderboard.is_json(data):
        return ContainerFormat("JSON", _arrays_in_json)
    return None


def read_array(
    data: bytes, file_format: ContainerFormat, shape: Shape | None, name: str | None
) -> np.ndarray:
    """Read the array of a given name, or else the only one that could be the design.

    Args:
        data: The file's content.
        file_format: Its format, from `format_of`.
        shape: The shape that the problem needs, or None if any will do.
        name: The array's whole path in the file, or the last part of it.

    Returns:
        The array as floats, in the shape that it has in the file.
    """
    try:
        with warnings.catch_warnings(action="ignore"):
            arrays = list(file_format.list_arrays(data, shape))
            if not arrays:
                raise InputError("holds no array of real numbers.")
            if name is None:
                chosen = _choose_by_shape(arrays, shape)
            else:
                chosen = _choose_by_name(arrays, name)
            check_shape(chosen.shape, shape)
            return np.asarray(chosen.load(), float)
    except InputError:
        raise
    except Exception as error:  # Each library has many ways to fail on a damaged file.
        raise InputError(
            f"is a damaged or incomplete {file_format.name} file: {error!s:.120}"
        ) from None


def _choose_by_name(arrays: list[StoredArray], name: str) -> StoredArray:
    matches = [array for array in arrays if array.name == name.strip("/")]
    if not matches:
        matches = [array for array in arrays if array.name.rpartition("/")[2] == name]
    if len(matches) != 1:
        raise InputError(f"has no one array {name!r:.80}. It holds {_describe(arrays)}.")
    return matches[0]


def _choose_by_shape(arrays: list[StoredArray], shape: Shape | None) -> StoredArray:
    if shape is None:
        # Beside a matrix, a number or a vector is a setting or an axis.
        highest_rank = max(_rank_up_to_two(array) for array in arrays)
        fitting = [array for array in arrays if _rank_up_to_two(array) == highest_rank]
    else:
        fitting = [array for array in arrays if fits(array.shape, shape)]
    if len(fitting) > 1:
        raise InputError(f"holds several arrays that fit: {_describe(fitting)}. {_HOW_TO_CHOOSE}")
    if fitting:
        return fitting[0]
    if len(arrays) > 1:
        raise InputError(f"holds no array of shape {shape}, indexed [x, y]: {_describe(arrays)}.")
    # The check of its shape will say what is wrong with the file's only array.
    return arrays[0]


def _rank_up_to_two(array: StoredArray) -> int:
    """Return 0 for a number, 1 for a vector, and 2 for an array with more axes longer than one."""
    return min(2, sum(length > 1 for length in array.shape))


def _describe(arrays: list[StoredArray]) -> str:
    """Return the names and shapes of the first few arrays, for a message."""
    shown = arrays[:_MOST_LISTED_ARRAYS]
    text = ", ".join(f"{array.name!r:.80} {array.shape}" for array in shown)
    if len(arrays) > len(shown):
        text += f" and {len(arrays) - len(shown)} more"
    return text


def _arrays_in_zip(data: bytes, shape: Shape | None) -> Iterator[StoredArray]:
    archive = open_zip(data)
    if "xl/workbook.xml" in archive.namelist():
        yield from _arrays_in_workbook(data, shape)
    for name in archive.namelist():
        if not name.endswith(".npy") or name.startswith("__MACOSX"):
            continue
        member = archive.read(name)
        member_shape, dtype = npy.parse_header(member)
        if npy.is_real(dtype):
            load = partial(npy.parse_npy, member, shape=None)
            yield StoredArray(name.removesuffix(".npy"), member_shape, load)


def _arrays_in_workbook(data: bytes, shape: Shape | None) -> list[StoredArray]:
    """List each sheet's block of numbers. As in a CSV, titles, a header and an index may stay."""
    arrays = []
    failures = []
    for name, rows in sheets_in(data):
        try:
            table = block_of_numbers(rows, shape)
            arrays.append(StoredArray(name, table.shape, table.copy))
        except InputError as error:
            failures.append((name, error))
            # An error in a sheet with rows enough for the design must not leave the choice to
            # another sheet.
            if shape and len(rows) >= shape[0] > 2:
                arrays.append(StoredArray(name, shape, partial(_refuse_sheet, name, error)))
    if failures and not arrays:
        _refuse_sheet(*failures[0])
    return arrays


def _refuse_sheet(name: str, error: InputError) -> np.ndarray:
    raise InputError(f"sheet {name!r}: {error}")


def _arrays_in_hdf5(data: bytes, shape: Shape | None) -> list[StoredArray]:
    import h5py

    # MATLAB writes its first index fastest, so that HDF5 sees each array transposed.
    is_transposed = data.startswith(_MAT_SIGNATURE)
    arrays = []

    def load(dataset: Any) -> np.ndarray:
        """Read a dataset. HDF5 unpacks a whole chunk at a time, however little it holds."""
        chunk_bytes = math.prod(dataset.chunks or (1,)) * dataset.dtype.itemsize
        check_unpacked(chunk_bytes)
        if is_transposed:
            return dataset[()].transpose()
        return dataset[()]

    def visit(name: str, item: Any) -> None:
        """List an item of the file if it is an array of real numbers."""
        # Links to other files are not followed, and neither is data that is stored in them.
        if not isinstance(item, h5py.Dataset) or item.external or item.is_virtual:
            return
        # MATLAB stores text as integers.
        if not npy.is_real(item.dtype) or item.attrs.get("MATLAB_class") == b"char":
            return
        item_shape = item.shape or ()
        if is_transposed:
            item_shape = item_shape[::-1]
        arrays.append(StoredArray(name, item_shape, partial(load, item)))

    h5py.File(io.BytesIO(data)).visititems(visit)
    return arrays


def _arrays_in_mat(data: bytes, shape: Shape | None) -> Iterator[StoredArray]:
    from scipy.io import loadmat

    _check_unpacked_mat(data)
    variables = loadmat(io.BytesIO(data), simplify_cells=True)
    return _nested_arrays(variables, name="")


def _check_unpacked_mat(data: bytes) -> None:
    """Refuse a MAT file that unpacks past the limit, since SciPy unpacks all of it at once.

    The header ends with a mark of the byte order. Each element after it starts with a tag that
    holds its type and its size.
    """
    if data[_MAT_HEADER_BYTES - 2 : _MAT_HEADER_BYTES] == b"IM":
        tag = struct.Struct("<II")
    else:
        tag = struct.Struct(">II")
    offset = _MAT_HEADER_BYTES
    unpacked_bytes = 0
    while offset + tag.size <= len(data):
        element_type, element_bytes = tag.unpack_from(data, offset)
        start = offset + tag.size
        offset = start + element_bytes
        if element_type == _MAT_COMPRESSED_TYPE:
            unpacked_bytes += inflated_size(data[start:offset])
        else:
            unpacked_bytes += element_bytes
        check_unpacked(unpacked_bytes)


def _arrays_in_json(data: bytes, shape: Shape | None) -> Iterator[StoredArray]:
    document = leaderboard.parse_json(data)
    return _nested_arrays(leaderboard.arrays_in(document), name="")


def _nested_arrays(value: Any, name: str) -> Iterator[StoredArray]:
    """List the arrays in nested structs and cells. Cells are numbered from 1, as in MATLAB."""
    dtype = getattr(value, "dtype", None)
    if dtype is not None and npy.is_real(dtype):
        # A sparse matrix has `toarray`.
        yield StoredArray(name, value.shape, getattr(value, "toarray", value.copy))
        return

    children: Iterable[tuple[Any, Any]]
    if isinstance(value, Mapping):
        children = value.items()
    elif isinstance(value, list) or dtype == np.dtype(object):
        children = enumerate(value, start=1)
    else:
        return
    for key, child in children:
        # SciPy adds entries such as `__header__`.
        if not str(key).startswith("__"):
            yield from _nested_arrays(child, f"{name}/{key}".lstrip("/"))
