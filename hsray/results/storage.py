"""A folder on a disk or in an object store, in which files appear whole or not at all."""

import json
import os
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple, TypeVar
from urllib.parse import parse_qsl, quote, unquote, urlencode, urlsplit

from pyarrow import ArrowException, fs
from tenacity import Retrying, retry_if_exception_type, stop_after_delay, wait_fixed

from hsray.errors import InputError
from hsray.formats.text import user_path
from hsray.support.atomic import DRAFT_PATTERN, atomic_write

_LONGEST_OUTAGE_S = 600
_RETRY_PAUSE_S = 2
_FILE_SYSTEM_ERRORS = (OSError, ArrowException)

Returned = TypeVar("Returned")


class StorageError(OSError):
    """The results folder could not be read or written.

    That is no trial's doing, so it stops the sweep.
    """


class FileStamp(NamedTuple):
    """A file's size and time of change, which differ once the file has been rewritten."""

    size_bytes: int
    modified_ns: int


class Storage:
    """A folder whose files are read and written whole, on a disk or in an object store.

    A file's name is relative to the folder, with `/` between its parts. Each method that reaches
    the files raises `StorageError` if the disk or the store fails.

    Args:
        location: A path, a `file://` URI, or an object store's URI such as `s3://bucket/sweep`.

    Attributes:
        folder: The absolute path on a disk, or None in an object store.
        location: That path as text, or the object store's URI.
    """

    def __init__(self, location: str | os.PathLike[str]) -> None:
        path_or_uri = os.fspath(location)
        if not path_or_uri.strip():
            raise InputError("the results folder has an empty name.")
        if path_or_uri.startswith("file://"):
            path_or_uri = unquote(urlsplit(path_or_uri).path)

        if "://" in path_or_uri:
            self.folder = None
            self.location = path_or_uri
            self._file_system, root = _connect_to_object_store(path_or_uri)
        else:
            self.folder = user_path(path_or_uri).absolute()
            self.location = str(self.folder)
            self._file_system = fs.LocalFileSystem()
            root = self.location
        self._root = root.rstrip("/")
        self._patience_s = 0

    def location_of(self, name: str) -> str:
        """Return the full path or URI of the file `name`."""
        if self.folder:
            return str(self.folder / name)
        base, question_mark, query = self.location.partition("?")
        return f"{base.rstrip('/')}/{name}{question_mark}{query}"

    def outlast_outages(self, is_patient: bool = True) -> None:
        """From now on, try an object store for ten minutes before giving up.

        A disk is never tried twice.

        Args:
            is_patient: False goes back to giving up at the first error.
        """
        if is_patient and not self.folder:
            self._patience_s = _LONGEST_OUTAGE_S
        else:
            self._patience_s = 0

    def read(self, name: str) -> bytes | None:
        """Return the content of the file `name`, or None if there is no such file."""

        def read_once() -> bytes | None:
            try:
                if self.folder:
                    return (self.folder / name).read_bytes()
                with self._file_system.open_input_file(f"{self._root}/{name}") as file:
                    return file.read()
            except (FileNotFoundError, NotADirectoryError):
                return None

        return self._attempt(read_once, "read", name)

    def write(self, name: str, data: bytes | memoryview) -> None:
        """Create or replace the file `name`, and the folders above it."""

        def write_once() -> None:
            if self.folder:
                # In a table's folder, polars and DuckDB would take the draft for a part.
                with atomic_write(self.folder / name, drafts=self.folder) as draft:
                    draft.write_bytes(data)
            else:
                path = f"{self._root}/{name}"
                with self._file_system.open_output_stream(path, compression=None) as file:
                    file.write(data)

        self._attempt(write_once, "write", name)

    def read_json(self, name: str) -> Any:
        """Return the value in the JSON file `name`, or None if there is no such file.

        Raises:
            InputError: The file is not JSON.
        """
        data = self.read(name)
        if data is None:
            return None
        try:
            return json.loads(data)
        except ValueError as error:
            raise InputError(f"{self.location_of(name)}: is damaged: {error}.") from None

    def write_json(self, name: str, value: Any) -> None:
        """Write `value` as indented JSON to the file `name`."""
        self.write(name, json.dumps(value, indent=1).encode() + b"\n")

    def delete(self, name: str) -> None:
        """Delete the file `name`, if there is one."""

        def delete_once() -> None:
            with suppress(FileNotFoundError):
                self._file_system.delete_file(f"{self._root}/{name}")

        self._attempt(delete_once, "delete", name)

    def listing(self, name: str = "") -> dict[str, FileStamp]:
        """List the files and folders directly inside a folder.

        Args:
            name: A subfolder. By default it is the results folder itself.

        Returns:
            Each entry's stamp by its base name, sorted by name. A missing folder has no entries.
        """
        selector = fs.FileSelector(f"{self._root}/{name}".rstrip("/"), allow_not_found=True)
        entries = self._attempt(lambda: self._file_system.get_file_info(selector), "read", name)
        stamps = {entry.base_name: FileStamp(entry.size, entry.mtime_ns) for entry in entries}
        return dict(sorted(stamps.items()))

    def delete_drafts(self) -> None:
        """Delete the half-written files that killed writers left. An object store has none."""
        if self.folder:
            for path in self.folder.glob(DRAFT_PATTERN):
                path.unlink(missing_ok=True)

    def _attempt(self, action: Callable[[], Returned], verb: str, name: str) -> Returned:
        """Call `action` until it succeeds or patience ends. `verb` and `name` word the error."""
        retrying = Retrying(
            retry=retry_if_exception_type(_FILE_SYSTEM_ERRORS),
            wait=wait_fixed(_RETRY_PAUSE_S),
            stop=stop_after_delay(self._patience_s),
            reraise=True,
        )
        try:
            return retrying(action)
        except _FILE_SYSTEM_ERRORS as error:
            cause = str(getattr(error, "strerror", None) or error).rstrip(".")
            raise StorageError(f"cannot {verb} {self.location_of(name)}: {cause}.") from error


def _connect_to_object_store(uri: str) -> tuple[fs.FileSystem, str]:
    """Return Arrow's file system for a URI, and the folder's path within it."""
    parts = urlsplit(uri)
    if parts.password:
        raise InputError(
            "the results folder's URI holds a password, which would reach logs and results. "
            "Give credentials through the environment."
        )
    options = dict(parse_qsl(parts.query))
    if parts.scheme == "s3":
        # Arrow would ask Amazon for the region of a bucket that is on another server.
        endpoint = os.environ.get("AWS_ENDPOINT_URL_S3") or os.environ.get("AWS_ENDPOINT_URL")
        if endpoint:
            options.setdefault("endpoint_override", endpoint)
        if "endpoint_override" in options:
            region = os.environ.get("AWS_REGION") or os.environ.get("AWS_DEFAULT_REGION")
            options.setdefault("region", region or "us-east-1")
    escaped = parts._replace(path=quote(unquote(parts.path)), query=urlencode(options))
    try:
        return fs.FileSystem.from_uri(escaped.geturl())
    except (OSError, ArrowException, ValueError, ImportError) as error:
        raise InputError(f"{uri}: cannot be used as storage: {error}") from None
