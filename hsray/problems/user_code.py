"""A user's Python code as a snapshot, which can be hashed, pickled and run on another machine."""

import ast
import hashlib
import re
import sys
import sysconfig
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache, partial
from importlib import import_module
from importlib.abc import MetaPathFinder, SourceLoader
from importlib.machinery import ModuleSpec
from importlib.util import find_spec, spec_from_loader
from pathlib import Path, PurePosixPath
from types import ModuleType

from hsray.errors import InputError
from hsray.formats.text import read_bytes, reading

#: The snapshot travels with every trial.
MOST_BYTES = 16 * 2**20
# A file gets a module name of its own, so that a user's random.py hides nothing.
_FILE_MODULE = "hsray_user_problem"


@dataclass(frozen=True)
class UserCode:
    """A module, the modules beside it that it imports, and its data files."""

    module: str
    #: The module's own file, relative to `root` as are the names in `files`.
    entry: str
    files: tuple[tuple[str, bytes], ...] = field(repr=False)
    root: Path
    #: An installed package is hashed, but each machine imports its own copy.
    installed: bool = False
    #: For each of `files` that was found through a folder that the code put on Python's path.
    other_roots: tuple[tuple[str, Path], ...] = ()

    def path_of(self, name: str) -> Path:
        return dict(self.other_roots).get(name, self.root) / name

    @cached_property
    def digest(self) -> str:
        """Changes with the content, but not with the module's place or its line endings."""
        digest = hashlib.sha256()
        for name, data in sorted(("" if n == self.entry else n, d) for n, d in self.files):
            is_source = not name or name.endswith(".py")
            content = data.replace(b"\r\n", b"\n") if is_source else data
            digest.update(name.encode() + b"\0" + hashlib.sha256(content).digest())
        return digest.hexdigest()

    def write(self, folder: Path) -> None:
        for name, data in self.files:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(data)

    @contextmanager
    def imported(self) -> Iterator[ModuleType]:
        """The module. Until the block ends, imports of its neighbours come from the snapshot."""
        if self.installed:
            yield import_module(self.module)
            return
        with _importer(self).active():
            yield import_module(self.module)


def capture(target: str, folder: Path, data_files: Sequence[str]) -> UserCode:
    """Snapshot a file that lies in `folder`, or a module found there or on Python's path."""
    if target.endswith(".py"):
        module, root, entry = _FILE_MODULE, folder, Path(target).name
    else:
        module, root = target, _root_of(target, folder)
        entry = _module_files(root, target)[-1]
    installed = module != _FILE_MODULE and _is_library(root)
    first = [entry, *_module_files(root, module), *map(_inside, data_files)]
    snapshot = partial(_snapshot, UserCode(module, entry, (), root.absolute(), installed))
    code = snapshot([(name, root) for name in first], [root])
    if installed:
        return code
    folders, modules = _reach(code)
    return snapshot([*modules, *((name, root) for name in first)], [root, *folders])


def _snapshot(code: UserCode, pending: list[tuple[str, Path]], roots: list[Path]) -> UserCode:
    """`code` with these files, each under its root, and with all that they import from `roots`."""
    files: dict[str, bytes] = {}
    other_roots = {}
    while pending:
        name, root = pending.pop()
        if name in files:
            continue
        with reading(root / name):
            files[name] = read_bytes(root / name, MOST_BYTES)
            if name.endswith(".py") and b"\0" in files[name]:
                raise InputError("is not text that Python can read. Save it as UTF-8.")
        if root.resolve() != code.root.resolve():
            other_roots[name] = root
        for imported in _imports(name, files[name]):
            package = imported.partition(".")[0]
            foreign = package == "hsray" or package in sys.stdlib_module_names
            if not foreign and (not code.installed or package == code.module.partition(".")[0]):
                found = ([(n, place) for n in _module_files(place, imported)] for place in roots)
                pending += next(filter(None, found), [])
    if not code.installed and sum(map(len, files.values())) > MOST_BYTES:
        raise InputError(f"the code and its files exceed the limit of {MOST_BYTES // 2**20} MB.")
    ordered = tuple(sorted(files.items()))
    return _shared(replace(code, files=ordered, other_roots=tuple(sorted(other_roots.items()))))


def _reach(code: UserCode) -> tuple[list[Path], list[tuple[str, Path]]]:
    """What only running the code tells: the folders that it adds to Python's path, and each file
    that it then imports from the user's own folders, with its root."""
    if not any(
        re.search(rb"sys\.path|addsitedir|import_module|__import__", d) for _, d in code.files
    ):
        return [], []
    importer, modules_before = _Importer(code, in_place=True), set(sys.modules)
    # A failure is reported later, with its line.
    with suppress(Exception, SystemExit), importer.active():
        sys.path.append(str(code.root))
        import_module(code.module)
    added = [Path(entry).resolve() for entry in [*importer.added_path, str(code.root)]]
    folders = [folder for folder in dict.fromkeys(added) if not _is_library(folder)]
    modules = []
    for module in set(sys.modules) - modules_before:
        file = Path(getattr(sys.modules[module], "__file__", None) or "").resolve()
        own = [(n, f) for f in folders for n in _module_files(f, module) if f / n == file]
        if own:
            modules += own
            del sys.modules[module]
    return folders, modules


def _is_library(folder: Path) -> bool:
    libraries = {Path(sysconfig.get_path(kind)) for kind in ("stdlib", "purelib", "platlib")}
    return folder in libraries or "site-packages" in folder.parts


@lru_cache(maxsize=16)
def _shared(code: UserCode) -> UserCode:
    """An equal snapshot from before, so that a grid over options holds the files only once."""
    return code


def _root_of(module: str, folder: Path) -> Path:
    if not all(part.isidentifier() for part in module.split(".")):
        raise InputError(f"'{module}' is neither a .py file nor a module's name.")
    wanted = module.replace(".", "/")
    roots = [folder, *map(Path, sys.path), Path.cwd()]
    # An editable install may be on no path.
    if (spec := find_spec(module.partition(".")[0])) and spec.origin:
        roots.append(Path(spec.origin).parents[bool(spec.submodule_search_locations)])
    for root in roots:
        if (root / f"{wanted}.py").is_file() or (root / wanted / "__init__.py").is_file():
            return root
    raise InputError(f"no module '{module}' in {folder} or on Python's path.")


def _module_files(root: Path, module: str) -> list[str]:
    """The files under `root` that importing `module` runs, outermost first."""
    parts = module.split(".")
    stems = ("/".join(parts[: count + 1]) for count in range(len(parts)))
    names = (name for stem in stems for name in (f"{stem}.py", f"{stem}/__init__.py"))
    return [name for name in names if (root / name).is_file()]


def _imports(name: str, data: bytes) -> Iterator[str]:
    """All that the file may import, as absolute names."""
    try:
        nodes = list(ast.walk(ast.parse(data))) if name.endswith(".py") else []
    except (SyntaxError, ValueError):
        return  # Importing the file will report it, with its line.
    package = PurePosixPath(name).parts[:-1]
    for node in nodes:
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) + 1 - node.level] if node.level else ()
            for alias in node.names:
                yield ".".join(filter(None, (*base, node.module, alias.name)))


def _inside(name: str) -> str:
    path = PurePosixPath(name.replace("\\", "/"))
    if path.is_absolute() or ".." in path.parts:
        raise InputError(f"the file '{name}' should lie in the code's folder, or below it.")
    return str(path)


class _Importer(MetaPathFinder, SourceLoader):  # type: ignore[misc]  # The bases' stubs disagree.
    """Imports from a snapshot, so that an edit during a sweep cannot change its later trials."""

    def __init__(self, code: UserCode, in_place: bool = False) -> None:
        self._paths = {name: code.path_of(name) for name, _ in code.files}
        # The code opens its data files itself, at any time, so only a copy keeps them still.
        if not in_place and not all(
            name.endswith(".py") and _holds(self._paths[name], data) for name, data in code.files
        ):
            self._copy = tempfile.TemporaryDirectory(prefix="hsray-code-")
            code.write(Path(self._copy.name))
            self._paths = {name: Path(self._copy.name, name) for name in self._paths}
        self._data = {str(self._paths[name]): data for name, data in code.files}
        sources = [n for n, _ in code.files if n.endswith(".py") and n != code.entry]
        self._files = {
            name.removesuffix(".py").removesuffix("/__init__").replace("/", "."): name
            for name in sources
        } | {code.module: code.entry}
        self._packages = {
            name.rsplit(".", depth + 1)[0]
            for name in self._files
            for depth in range(name.count("."))
        }
        self._modules: dict[str, ModuleType] = {}
        self.added_path: list[str] = []

    @contextmanager
    def active(self) -> Iterator[None]:
        # Two problems may each have a helpers.py, and neither may see the other's.
        names = self._files.keys() | self._packages
        hidden = {name: sys.modules.pop(name) for name in names if name in sys.modules}
        sys.modules.update(self._modules)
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
            self._modules = {name: sys.modules.pop(name) for name in names if name in sys.modules}
            sys.modules.update(hidden)

    def find_spec(self, fullname: str, path: object, target: object = None) -> ModuleSpec | None:
        if fullname in self._files:
            return spec_from_loader(fullname, self)
        return ModuleSpec(fullname, None, is_package=True) if fullname in self._packages else None

    def get_filename(self, fullname: str) -> str:
        return str(self._paths[self._files[fullname]])

    def get_data(self, path: str) -> bytes:
        return self._data[path] if path in self._data else Path(path).read_bytes()


@lru_cache(maxsize=16)
def _importer(code: UserCode) -> _Importer:
    return _Importer(code)


def _holds(path: Path, data: bytes) -> bool:
    try:
        return path.read_bytes() == data
    except OSError:
        return False
