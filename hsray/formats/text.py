"""Opening users' files, and decoding their text."""

import codecs
import difflib
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from hsray.errors import InputError

#: Stands for a byte that is not UTF-8. Harmless in a comment or a title; refused in a value.
UNDECODED = "\ufffd"

# The UTF-32 marks come first, as one of them begins with a UTF-16 mark.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def user_path(path: str | os.PathLike[str]) -> Path:
    """With `~` expanded. Unlike Path.expanduser, it leaves a name like `~draft.csv` alone."""
    return Path(os.path.expanduser(path))


@contextmanager
def naming(source: object) -> Iterator[None]:
    """Put `source` before each line of an InputError raised inside."""
    try:
        yield
    except InputError as error:
        lines = (f"{source}: {line}" for line in str(error).splitlines())
        raise InputError("\n".join(lines)) from None


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Name `path` in every InputError, and turn the system's errors into those."""
    with naming(path):
        try:
            yield
        except FileNotFoundError:
            raise InputError(f"no such file.{_nearest_file(path)}") from None
        except IsADirectoryError:
            raise InputError("is a folder, not a file.") from None
        except OSError as error:
            raise InputError(f"cannot be read: {error.strerror or error}.") from None


def read_bytes(path: Path, most_bytes: int) -> bytes:
    """The file's content. Reads no further than the limit, so a pipe is as safe as a file."""
    with path.open("rb") as file:
        data = file.read(most_bytes + 1)
    if len(data) > most_bytes:
        raise InputError(f"is larger than the limit of {most_bytes / 2**20:g} MB.")
    return data


def decode(data: bytes) -> str:
    """Text from UTF-8, UTF-16 or UTF-32, with or without a mark, and with any line ending."""
    text = data.decode(_encoding(data), errors="replace").replace("\ufeff", "")
    if "\0" in text:
        raise InputError("is not a text file.")
    # Old Windows tools end a file with Ctrl-Z; a doubled CR is a CRLF that was translated twice.
    return text.rstrip("\x1a").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:256]
    if head[1::2].count(0) > len(head) // 4:
        return "utf-16-le"
    if head[0::2].count(0) > len(head) // 4:
        return "utf-16-be"
    return "utf-8"


def _nearest_file(path: Path) -> str:
    try:
        names = [entry.name for entry in path.parent.iterdir()]
    except OSError:
        return ""
    nearest = difflib.get_close_matches(path.name, names, n=1, cutoff=0.75)
    return f" Did you mean '{path.with_name(nearest[0])}'?" if nearest else ""
