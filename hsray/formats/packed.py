"""Unpacking compressed data, but no further than a limit."""

import gzip
import io
import zipfile
import zlib

from hsray.errors import InputError

#: The limit on the size of a design file, packed or unpacked.
MOST_BYTES = 160 * 2**20
_GZIP_SIGNATURE = b"\x1f\x8b"


def check_unpacked(byte_count: int) -> None:
    """Refuse a file that unpacks to this many bytes, if that is over the limit."""
    if byte_count > MOST_BYTES:
        raise InputError(f"unpacks to more than the limit of {MOST_BYTES / 2**20:g} MB.")


def gunzipped(data: bytes) -> bytes:
    """Return the content of gzipped data. Other data comes back as it is."""
    if not data.startswith(_GZIP_SIGNATURE):
        return data
    try:
        unpacked = gzip.GzipFile(fileobj=io.BytesIO(data)).read(MOST_BYTES + 1)
    except (OSError, EOFError, zlib.error):
        raise InputError("is a damaged or incomplete gzip file.") from None
    check_unpacked(len(unpacked))
    return unpacked


def open_zip(data: bytes) -> zipfile.ZipFile:
    """Open a ZIP archive whose members together are within the limit.

    `zipfile` unpacks no member past the size that it declares, so those sizes can be trusted.
    """
    archive = zipfile.ZipFile(io.BytesIO(data))
    check_unpacked(sum(member.file_size for member in archive.infolist()))
    return archive


def inflated_size(stream: bytes) -> int:
    """Return the number of bytes to which zlib data unpacks, but at most one over the limit."""
    return len(zlib.decompressobj().decompress(stream, MOST_BYTES + 1))
