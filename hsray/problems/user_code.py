"""A user's Python code as a snapshot, which can be hashed, pickled and run on another machine.

`code_capture.py` finds the files of a snapshot, and says why Ray's `runtime_env` will not do.
This module holds them, and imports from them.
"""

import hashlib
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from importlib import import_module
from importlib.abc import MetaPathFinder, SourceLoader
from importlib.machinery import ModuleSpec
from importlib.util import spec_from_loader
from pathlib import Path
from types import ModuleType


@dataclass(frozen=True)
class UserCode:
    """A module, the modules beside it that it imports, and its data files."""

    #: The name under which the module is imported.
    module: str
    #: The module's own file, relative to `root` as are the names in `files`.
    entry: str
    #: The name and the content of each file.
    files: tuple[tuple[str, bytes], ...] = field(repr=False)
    #: The folder in which the code was found.
    root: Path
    #: An installed package is hashed, but each machine imports its own copy.
    installed: bool = False
    #: The root of each file that was found through a folder that the code put on Python's path.
    other_roots: tuple[tuple[str, Path], ...] = ()

    def path_of(self, name: str) -> Path:
        """Return the path from which one of `files` was read."""
        root = dict(self.other_roots).get(name, self.root)
        return root / name

    @cached_property
    def digest(self) -> str:
        """A SHA-256 of the content. The module's place and its line endings do not count."""
        hashed_files = []
        for name, data in self.files:
            if name == self.entry or name.endswith(".py"):
                data = data.replace(b"\r\n", b"\n")
            if name == self.entry:
                name = ""
            hashed_files.append((name, data))

        digest = hashlib.sha256()
        for name, data in sorted(hashed_files):
            digest.update(name.encode() + b"\0" + hashlib.sha256(data).digest())
        return digest.hexdigest()

    def write(self, folder: Path) -> None:
        """Write each file under `folder`."""
        for name, data in self.files:
            path = folder / name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(data)

    @contextmanager
    def imported(self) -> Iterator[ModuleType]:
        """Import the module. Until the block ends, its neighbours come from the snapshot too."""
        if self.installed:
            yield import_module(self.module)
            return
        with _importer(self).active():
            yield import_module(self.module)


class SnapshotImporter(MetaPathFinder, SourceLoader):  # type: ignore[misc]  # The stubs disagree.
    """An importer from a snapshot, so that an edit during a sweep cannot change later trials."""

    def __init__(self, code: UserCode, in_place: bool = False) -> None:
        """Prepare to import from a snapshot.

        Args:
            code: The snapshot.
            in_place: Whether a module's `__file__` must be its original path. Otherwise it lies
                in a temporary copy, if there are data files or if a file has changed or is gone.
        """
        self._paths = {name: code.path_of(name) for name, _ in code.files}
        if not in_place and _needs_a_copy(code):
            self._copy = tempfile.TemporaryDirectory(prefix="hsray-code-")
            code.write(Path(self._copy.name))
            self._paths = {name: Path(self._copy.name, name) for name in self._paths}
        self._data_by_path = {str(self._paths[name]): data for name, data in code.files}
        self._file_by_module = _files_by_module(code)
        self._packages = _parent_packages(self._file_by_module)
        self._loaded_modules: dict[str, ModuleType] = {}
        #: The entries that the code has added to `sys.path`.
        self.added_path: list[str] = []

    @contextmanager
    def active(self) -> Iterator[None]:
        """Let imports find the snapshot's modules in this block, and in no other place."""
        # Two problems may each have a helpers.py, and neither may see the other's.
        names = self._file_by_module.keys() | self._packages
        hidden_modules = _take_modules(names)
        sys.modules.update(self._loaded_modules)
        sys.meta_path.insert(0, self)
        # What the code adds to the path is its own too.
        path_before = list(sys.path)
        sys.path[:0] = self.added_path
        try:
            yield
        finally:
            self.added_path = [entry for entry in sys.path if entry not in path_before]
            sys.path[:] = path_before
            sys.meta_path.remove(self)
            self._loaded_modules = _take_modules(names)
            sys.modules.update(hidden_modules)

    # These three implement importlib's finder and loader.

    def find_spec(self, fullname: str, path: object, target: object = None) -> ModuleSpec | None:
        if fullname in self._file_by_module:
            return spec_from_loader(fullname, self)
        if fullname in self._packages:
            # A folder with no __init__.py.
            return ModuleSpec(fullname, loader=None, is_package=True)
        return None

    def get_filename(self, fullname: str) -> str:
        return str(self._paths[self._file_by_module[fullname]])

    def get_data(self, path: str) -> bytes:
        if path in self._data_by_path:
            return self._data_by_path[path]
        return Path(path).read_bytes()


@lru_cache(maxsize=16)
def _importer(code: UserCode) -> SnapshotImporter:
    """Return the importer of a snapshot. It is kept, so that the modules do not run again."""
    return SnapshotImporter(code)


def _needs_a_copy(code: UserCode) -> bool:
    """Return whether the files where they lie cannot stand for the snapshot."""
    for name, data in code.files:
        # The code opens its data files itself, at any time, so only a copy keeps them still.
        is_a_data_file = not name.endswith(".py")
        if is_a_data_file or not _file_holds(code.path_of(name), data):
            return True
    return False


def _file_holds(path: Path, data: bytes) -> bool:
    try:
        return path.read_bytes() == data
    except OSError:
        return False


def _files_by_module(code: UserCode) -> dict[str, str]:
    """Return the name of each source file in a snapshot, by the name of its module."""
    files = {}
    for name, _ in code.files:
        if name.endswith(".py") and name != code.entry:
            module = name.removesuffix(".py").removesuffix("/__init__").replace("/", ".")
            files[module] = name
    files[code.module] = code.entry
    return files


def _parent_packages(modules: Iterable[str]) -> set[str]:
    """Return every package that holds one of these modules: "a" and "a.b" for "a.b.c"."""
    packages = set()
    for module in modules:
        parts = module.split(".")
        for count in range(1, len(parts)):
            packages.add(".".join(parts[:count]))
    return packages


def _take_modules(names: Iterable[str]) -> dict[str, ModuleType]:
    """Take the modules of these names out of `sys.modules`, and return them."""
    return {name: sys.modules.pop(name) for name in names if name in sys.modules}
