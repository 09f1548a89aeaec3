"""Compressed data, unpacked no further than a limit."""

import gzip
import io
import zipfile
import zlib

from hsray.errors import InputError

MOST_BYTES = 160 * 2**20
GZIP_SIGNATURE = b"\x1f\x8b"


def check_unpacked(byte_count: int) -> None:
    if byte_count > MOST_BYTES:
        raise InputError(f"unpacks to more than the limit of {MOST_BYTES / 2**20:g} MB.")


def gunzipped(data: bytes) -> bytes:
    """Data that is not gzipped comes back as it is."""
    if not data.startswith(GZIP_SIGNATURE):
        return data
    try:
        plain = gzip.GzipFile(fileobj=io.BytesIO(data)).read(MOST_BYTES + 1)
    except (OSError, EOFError, zlib.error):
        raise InputError("is a damaged or incomplete gzip file.") from None
    check_unpacked(len(plain))
    return plain


def opened_zip(data: bytes) -> zipfile.ZipFile:
    """`zipfile` unpacks no member past the size that it declares, so those sizes can be trusted."""
    archive = zipfile.ZipFile(io.BytesIO(data))
    check_unpacked(sum(member.file_size for member in archive.infolist()))
    return archive


def inflated_size(stream: bytes) -> int:
    """Of zlib data, or just over the limit."""
    return len(zlib.decompressobj().decompress(stream, MOST_BYTES + 1))
