"""Opening users' files, decoding their text, and naming them in error messages."""

import difflib
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import charset_normalizer

from hsray.errors import InputError

#: Stands for a byte that has no character. Harmless in a comment or a title; refused in a value.
UNDECODED = "\ufffd"

# A file of numbers has too few letters to tell more code pages apart. UTF-16 and UTF-32 are known
# by their byte-order marks. Latin-1 has a character for every byte, so that a comment in any other
# code page does not stop a file from being read.
_ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252", "latin_1"]
# Latin-1 gives these control codes for the bytes to which it assigns no letter.
_UNASSIGNED = re.compile("[\x80-\x9f]")


def user_path(path: str | os.PathLike[str]) -> Path:
    """Return the path with `~` expanded.

    Unlike `Path.expanduser`, this leaves a name like `~draft.csv` alone.
    """
    return Path(os.path.expanduser(path))


@contextmanager
def naming(source: object) -> Iterator[None]:
    """Put `source` before each line of an `InputError` that is raised inside the block.

    Args:
        source: What the user should look at, such as a file, a key or an option.
    """
    try:
        yield
    except InputError as error:
        lines = (f"{source}: {line}" for line in str(error).splitlines())
        raise InputError("\n".join(lines)) from None


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Name a file in each `InputError` of the block, and turn an `OSError` into one.

    Args:
        path: The file that the block reads.
    """
    with naming(path):
        try:
            yield
        except FileNotFoundError:
            raise InputError(f"no such file.{_suggest_similar_file(path)}") from None
        except IsADirectoryError:
            raise InputError("is a folder, not a file.") from None
        except OSError as error:
            raise InputError(f"cannot be read: {error.strerror or error}.") from None


def read_bytes(path: Path, most_bytes: int) -> bytes:
    """Read a file, but no further than a limit, so that a pipe is as safe as a file.

    Args:
        path: The file.
        most_bytes: The size above which the file is refused.

    Returns:
        The file's whole content.
    """
    with path.open("rb") as file:
        data = file.read(most_bytes + 1)
    if len(data) > most_bytes:
        raise InputError(f"is larger than the limit of {most_bytes / 2**20:g} MB.")
    return data


def decode(data: bytes) -> str:
    """Decode a text file, and refuse a binary one.

    Args:
        data: Text in UTF-8 or Windows-1252, or in UTF-16 or UTF-32 with a byte-order mark.

    Returns:
        The text without byte-order marks, and with a line feed for each kind of line ending.
    """
    match = charset_normalizer.from_bytes(
        data,
        cp_isolation=_ENCODINGS,
        # No sample is judged as prose, so the first encoding that fits every byte is taken. Among
        # digits, the UTF-8 of a "°" or of a minus sign would look more like Windows-1252.
        steps=1,
        chunk_size=0,
        preemptive_behaviour=False,
    ).best()
    if match is None or "\0" in str(match):
        raise InputError("is not a text file. If it should be one, save it as UTF-8.")
    text = str(match).replace("\ufeff", "")
    if match.encoding == "latin_1":
        text = _UNASSIGNED.sub(UNDECODED, text)
    # Old Windows tools end a file with Ctrl-Z.
    text = text.rstrip("\x1a")
    # A doubled CR is a CRLF that was translated twice.
    return re.sub("\r\r\n|\r\n|\r", "\n", text)


def _suggest_similar_file(path: Path) -> str:
    """Return a sentence that suggests a similar name in the same folder, or "" if none is."""
    try:
        names = [entry.name for entry in path.parent.iterdir()]
    except OSError:
        return ""
    similar_names = difflib.get_close_matches(path.name, names, n=1, cutoff=0.75)
    if not similar_names:
        return ""
    return f" Did you mean '{path.with_name(similar_names[0])}'?"
