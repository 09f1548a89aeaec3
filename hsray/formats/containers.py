"""Files that hold arrays by name: NPZ, MAT, HDF5, XLSX and the leaderboard's JSON.

A format is a function that lists what a file holds. `chosen_array` picks the design from that.
"""

import io
import math
import struct
import warnings
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from hsray.errors import InputError
from hsray.formats import leaderboard, npy
from hsray.formats.array_shapes import MOST_PIXELS, Shape, check_shape, fits
from hsray.formats.packed import check_unpacked, inflated_size, opened_zip
from hsray.formats.table import parse_table

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_MAT_HEADER_BYTES, _MAT_COMPRESSED = 128, 15
_MOST_LISTED = 12
_HOW_TO_CHOOSE = "Name one with --array (`start.array` in a job, `array=` in Python)."


class Held(NamedTuple):
    """An array of real numbers, which is read only if it is chosen."""

    name: str
    shape: Shape
    load: Callable[[], np.ndarray]


Lister = Callable[[bytes, Shape | None], Iterator[Held]]


def format_of(data: bytes) -> tuple[str, Lister] | None:
    if data.startswith(b"PK\x03\x04"):
        return "NPZ or XLSX", _in_zip
    # A user block, such as MATLAB's header, puts the signature at a power of two from 512.
    if any(data.startswith(_HDF5_SIGNATURE, at) for at in (0, 512, 1024, 2048, 4096)):
        return "HDF5", _in_hdf5
    if data.startswith(b"MATLAB "):
        return "MAT", _in_mat
    return ("JSON", _in_json) if leaderboard.is_json(data) else None


def chosen_array(data: bytes, shape: Shape | None, name: str | None) -> np.ndarray:
    """The array of that name, or else the only one that could be the design."""
    kind, lister = format_of(data) or ("", _in_json)
    try:
        with warnings.catch_warnings(action="ignore"):
            chosen = _chosen(list(lister(data, shape)), shape, name)
            check_shape(chosen.shape, shape)
            return np.asarray(chosen.load(), float)
    except InputError:
        raise
    except Exception as error:  # Each library has many ways to fail on a damaged file.
        raise InputError(f"is a damaged or incomplete {kind} file: {error!s:.120}") from None


def _chosen(held: list[Held], shape: Shape | None, name: str | None) -> Held:
    if not held:
        raise InputError("holds no array of real numbers.")
    if name is not None:
        named = [each for each in held if each.name == name.strip("/")]
        named = named or [each for each in held if each.name.rpartition("/")[2] == name]
        if len(named) != 1:
            raise InputError(f"has no one array {name!r:.80}. It holds {_listed(held)}.")
        return named[0]
    if shape is None:
        # Beside a matrix, a number or a vector is a setting or an axis.
        axes = [min(2, sum(count > 1 for count in each.shape)) for each in held]
        fitting = [each for each, count in zip(held, axes, strict=True) if count == max(axes)]
    else:
        fitting = [each for each in held if fits(each.shape, shape)]
    if len(fitting) > 1:
        raise InputError(f"holds several arrays that fit: {_listed(fitting)}. {_HOW_TO_CHOOSE}")
    if not fitting and len(held) > 1:
        raise InputError(f"holds no array of shape {shape}, indexed [x, y]: {_listed(held)}.")
    return (fitting or held)[0]


def _listed(held: list[Held]) -> str:
    shown = ", ".join(f"{each.name!r:.80} {each.shape}" for each in held[:_MOST_LISTED])
    return shown + f" and {len(held) - _MOST_LISTED} more" * (len(held) > _MOST_LISTED)


def _in_zip(data: bytes, shape: Shape | None) -> Iterator[Held]:
    archive = opened_zip(data)
    if "xl/workbook.xml" in archive.namelist():
        yield from _in_workbook(data, shape)
    for name in archive.namelist():
        if name.endswith(".npy") and not name.startswith("__MACOSX"):
            found, dtype = npy.header_of(member := archive.read(name))
            if dtype.kind in "biuf":
                yield Held(name.removesuffix(".npy"), found, partial(npy.parse_npy, member, None))


def _in_workbook(data: bytes, shape: Shape | None) -> Iterator[Held]:
    """Each sheet is read as its CSV would be, so titles, headers and an index may stay."""
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    errors, tables = [], []
    for sheet in book.worksheets:
        # Formatting alone can stretch the size that a sheet declares to a million rows.
        sheet.reset_dimensions()
        lines, cell_count = [], 0
        for row in sheet.iter_rows(values_only=True):
            if (cell_count := cell_count + len(row)) > MOST_PIXELS:
                raise InputError(f"has a sheet of more than the limit of {MOST_PIXELS:,} cells.")
            cells = ("" if cell is None else " ".join(str(cell).split()) for cell in row)
            lines.append("\t".join(cells))
        try:
            table = parse_table("\n".join(lines), shape, separator="\t")
            tables.append(Held(sheet.title, table.shape, table.copy))
        except InputError as error:
            # An error in the design must not leave the choice to another sheet.
            if shape and sum(map(bool, map(str.strip, lines))) >= shape[0] > 2:
                tables.append(Held(sheet.title, shape, partial(_refuse, sheet.title, error)))
            errors.append((sheet.title, error))
    if errors and not tables:
        _refuse(*errors[0])
    yield from tables


def _refuse(sheet: str, error: InputError) -> np.ndarray:
    raise InputError(f"sheet {sheet!r}: {error}")


def _in_hdf5(data: bytes, shape: Shape | None) -> Iterator[Held]:
    import h5py

    # MATLAB writes its first index fastest, so that HDF5 sees each array transposed.
    order = -1 if data.startswith(b"MATLAB ") else 1
    held = []

    def load(dataset: Any) -> np.ndarray:
        check_unpacked(math.prod(dataset.chunks or (1,)) * dataset.dtype.itemsize)
        return dataset[()].transpose(range(dataset.ndim)[::order])

    def visit(name: str, item: Any) -> None:
        # Links to other files are not followed, and neither is data that is stored in them.
        is_own = isinstance(item, h5py.Dataset) and not (item.external or item.is_virtual)
        if is_own and item.dtype.kind in "biuf" and item.attrs.get("MATLAB_class") != b"char":
            held.append(Held(name, (item.shape or ())[::order], partial(load, item)))

    file = h5py.File(io.BytesIO(data))
    file.visititems(visit)
    yield from held


def _in_mat(data: bytes, shape: Shape | None) -> Iterator[Held]:
    from scipy.io import loadmat

    tag = struct.Struct("<II" if data[126:128] == b"IM" else ">II")
    at, total = _MAT_HEADER_BYTES, 0
    while at + tag.size <= len(data):
        kind, size = tag.unpack_from(data, at)
        at += tag.size + size
        total += inflated_size(data[at - size : at]) if kind == _MAT_COMPRESSED else size
        check_unpacked(total)
    yield from _within(loadmat(io.BytesIO(data), simplify_cells=True), "")


def _in_json(data: bytes, shape: Shape | None) -> Iterator[Held]:
    return _within(leaderboard.arrays_in(leaderboard.parse_json(data)), "")


def _within(value: Any, name: str) -> Iterator[Held]:
    """The arrays in nested structs and cells."""
    is_cell = isinstance(value, list) or getattr(value, "dtype", None) == np.dtype(object)
    if is_cell or isinstance(value, Mapping):
        for key, item in enumerate(value, start=1) if is_cell else value.items():
            if not str(key).startswith("__"):
                yield from _within(item, f"{name}/{key}".lstrip("/"))
    elif hasattr(value, "dtype") and value.dtype.kind in "biuf":
        yield Held(name, value.shape, getattr(value, "toarray", value.copy))
