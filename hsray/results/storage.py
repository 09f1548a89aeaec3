"""A folder on a disk or in an object store, in which files appear whole or not at all."""

import json
import os
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar
from urllib.parse import parse_qsl, quote, unquote, urlencode, urlsplit

from pyarrow import ArrowException, fs

from hsray.errors import InputError
from hsray.formats.text import user_path
from hsray.support.atomic import DRAFT_PATTERN, replacing

_OUTAGE_SECONDS = 600
_RETRY_SECONDS = 2
Returned = TypeVar("Returned")


class StorageError(OSError):
    """The results folder failed. That is no trial's doing, so it stops the sweep."""


class Storage:
    """Names are relative to the folder, with `/` between their parts."""

    def __init__(self, location: str | os.PathLike[str]) -> None:
        text = os.fspath(location)
        if not text.strip():
            raise InputError("the results folder has an empty name.")
        if text.startswith("file://"):
            text = unquote(urlsplit(text).path)
        #: None in an object store.
        self.folder = None if "://" in text else user_path(text).absolute()
        self.location = str(self.folder or text)
        self._files, root = (fs.LocalFileSystem(), self.location) if self.folder else _connect(text)
        self._root = root.rstrip("/")
        self._patience_seconds = 0

    def location_of(self, name: str) -> str:
        if self.folder:
            return str(self.folder / name)
        base, mark, query = self.location.partition("?")
        return f"{base.rstrip('/')}/{name}{mark}{query}"

    def outlast_outages(self, is_patient: bool = True) -> None:
        """From now on, try an object store for some minutes before giving up."""
        self._patience_seconds = _OUTAGE_SECONDS if is_patient and not self.folder else 0

    def read(self, name: str) -> bytes | None:
        """The file's content, or None if there is no such file."""

        def read() -> bytes | None:
            with suppress(FileNotFoundError, NotADirectoryError):
                if self.folder:
                    return (self.folder / name).read_bytes()
                with self._files.open_input_file(f"{self._root}/{name}") as file:
                    return file.read()
            return None

        return self._attempt(read, name)

    def write(self, name: str, data: bytes | memoryview) -> None:
        def write() -> None:
            if self.folder:
                # Not in a table's folder, where polars and DuckDB would take it for a part.
                with replacing(self.folder / name, drafts=self.folder) as draft:
                    draft.write_bytes(data)
                return
            with self._files.open_output_stream(f"{self._root}/{name}", compression=None) as file:
                file.write(data)

        self._attempt(write, name)

    def read_json(self, name: str) -> Any:
        data = self.read(name)
        try:
            return None if data is None else json.loads(data)
        except ValueError as error:
            raise InputError(f"{self.location_of(name)}: is damaged: {error}.") from None

    def write_json(self, name: str, value: Any) -> None:
        self.write(name, json.dumps(value, indent=1).encode() + b"\n")

    def delete(self, name: str) -> None:
        def delete() -> None:
            with suppress(FileNotFoundError):
                self._files.delete_file(f"{self._root}/{name}")

        self._attempt(delete, name)

    def listing(self, name: str = "") -> dict[str, tuple[int, int]]:
        """The entries of a folder in order, each with a stamp that changes when it does."""
        selector = fs.FileSelector(f"{self._root}/{name}".rstrip("/"), allow_not_found=True)

        def read() -> list[fs.FileInfo]:
            return self._files.get_file_info(selector)

        entries = self._attempt(read, name)
        return dict(sorted((entry.base_name, (entry.size, entry.mtime_ns)) for entry in entries))

    def delete_drafts(self) -> None:
        """Clear away what killed writers left."""
        for path in self.folder.glob(DRAFT_PATTERN) if self.folder else ():
            path.unlink(missing_ok=True)

    def _attempt(self, action: Callable[[], Returned], name: str) -> Returned:
        began = time.monotonic()
        while True:
            try:
                return action()
            except (OSError, ArrowException) as error:
                if time.monotonic() - began >= self._patience_seconds:
                    cause = str(getattr(error, "strerror", None) or error).rstrip(".")
                    place = self.location_of(name)
                    raise StorageError(f"cannot {action.__name__} {place}: {cause}.") from error
            time.sleep(_RETRY_SECONDS)


def _connect(uri: str) -> tuple[fs.FileSystem, str]:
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
        if endpoint and "endpoint_override" not in options:
            options["endpoint_override"] = endpoint
        if "endpoint_override" in options:
            region = os.environ.get("AWS_REGION") or os.environ.get("AWS_DEFAULT_REGION")
            options.setdefault("region", region or "us-east-1")
    escaped = parts._replace(path=quote(unquote(parts.path)), query=urlencode(options))
    try:
        return fs.FileSystem.from_uri(escaped.geturl())
    except (OSError, ArrowException, ValueError, ImportError) as error:
        raise InputError(f"{uri}: cannot be used as storage: {error}") from None
