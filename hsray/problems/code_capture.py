"""Finding the files that a user's problem consists of, by following its imports.

Ray's `runtime_env` ships a folder without any such crawl, but it cannot keep the two promises
of `docs/own-problem.md`:

- The code counts by its content in a trial's id. That takes just the files that the function
  depends on. A hash of their folder would also change with the job file, and with every result
  that is written there.
- An edit during a sweep changes nothing. `runtime_env` reaches only Ray's workers, while the
  driver, `hsray plan` and `hsray score` run the code in their own process. There, two problems
  may also each have a `helpers.py`.
"""

import ast
import re
import sys
import sysconfig
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path, PurePosixPath

from hsray.errors import InputError
from hsray.formats.text import read_bytes, reading
from hsray.problems.user_code import SnapshotImporter, UserCode

# The snapshot travels with every trial.
_MOST_BYTES = 16 * 2**20
# A file gets a module name of its own, so that a user's random.py hides nothing.
_FILE_MODULE = "hsray_user_problem"
# Code that holds one of these may import what its import statements do not show.
_DYNAMIC_IMPORT = re.compile(rb"sys\.path|addsitedir|import_module|__import__")

#: A file's name, like "parts/base.py", and the folder to which that name is relative.
_RootedFile = tuple[str, Path]


def capture(target: str, folder: Path, data_files: Sequence[str]) -> UserCode:
    """Take a snapshot of a user's code.

    Args:
        target: The path of a `.py` file that lies in `folder`, or the name of a module that is
            found there or on Python's path.
        folder: Where to look for the code.
        data_files: The files that the code reads, relative to the folder in which it is found.

    Returns:
        The module, the user's own modules that it imports, and the data files.
    """
    if target.endswith(".py"):
        module = _FILE_MODULE
        root = folder
        entry = Path(target).name
    else:
        module = target
        root = _root_of(module, folder)
        entry = _module_files(root, module)[-1]
    is_installed = module != _FILE_MODULE and _is_library(root)
    empty = UserCode(module, entry, files=(), root=root.absolute(), installed=is_installed)

    names = [entry, *_module_files(root, module)]
    names += [_checked_data_name(name) for name in data_files]
    named_files = [(name, root) for name in names]
    code = _snapshot(empty, named_files, roots=[root])
    if is_installed:
        return code
    added_folders, imported_files = _dynamic_imports(code)
    return _snapshot(empty, imported_files + named_files, roots=[root, *added_folders])


def _snapshot(code: UserCode, first_files: list[_RootedFile], roots: list[Path]) -> UserCode:
    """Return `code` with these files, and with all that they import from the folders `roots`."""
    pending = list(first_files)
    files: dict[str, bytes] = {}
    other_roots = {}
    while pending:
        name, root = pending.pop()
        if name in files:
            continue
        files[name] = _read_file(root / name)
        if root.resolve() != code.root.resolve():
            other_roots[name] = root
        for imported in _imports(name, files[name]):
            if _may_belong_to(code, imported):
                pending += _find_module(imported, roots)

    total_bytes = sum(len(data) for data in files.values())
    if not code.installed and total_bytes > _MOST_BYTES:
        raise InputError(f"the code and its files exceed the limit of {_MOST_BYTES // 2**20} MB.")
    snapshot = replace(
        code,
        files=tuple(sorted(files.items())),
        other_roots=tuple(sorted(other_roots.items())),
    )
    return _shared(snapshot)


def _read_file(path: Path) -> bytes:
    with reading(path):
        data = read_bytes(path, _MOST_BYTES)
        if path.name.endswith(".py") and b"\0" in data:
            raise InputError("is not text that Python can read. Save it as UTF-8.")
    return data


@lru_cache(maxsize=16)
def _shared(code: UserCode) -> UserCode:
    """Return an equal snapshot from before, so that a grid over options holds the files once."""
    return code


def _imports(name: str, data: bytes) -> Iterator[str]:
    """Yield the absolute name of all that a file's import statements may import."""
    if not name.endswith(".py"):
        return
    try:
        tree = ast.parse(data)
    except (SyntaxError, ValueError):
        return  # Importing the file will report it, with its line.
    package = PurePosixPath(name).parts[:-1]
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            for alias in node.names:
                yield alias.name
        elif isinstance(node, ast.ImportFrom):
            parts: list[str] = []
            if node.level:
                # One dot is the file's own package, and each further dot goes up by one.
                parts += package[: len(package) + 1 - node.level]
            if node.module:
                parts.append(node.module)
            for alias in node.names:
                yield ".".join([*parts, alias.name])


def _may_belong_to(code: UserCode, module: str) -> bool:
    """Return whether a module is worth looking for. Installed code has only its own package."""
    package = module.partition(".")[0]
    if package == "hsray" or package in sys.stdlib_module_names:
        return False
    if code.installed:
        return package == code.module.partition(".")[0]
    return True


def _find_module(module: str, roots: list[Path]) -> list[_RootedFile]:
    """Return the files that importing a module runs, from the first root that has any."""
    for root in roots:
        names = _module_files(root, module)
        if names:
            return [(name, root) for name in names]
    return []


def _module_files(root: Path, module: str) -> list[str]:
    """Return the files under `root` that importing `module` runs, outermost first."""
    parts = module.split(".")
    names = []
    for count in range(1, len(parts) + 1):
        stem = "/".join(parts[:count])
        names += [f"{stem}.py", f"{stem}/__init__.py"]
    return [name for name in names if (root / name).is_file()]


def _dynamic_imports(code: UserCode) -> tuple[list[Path], list[_RootedFile]]:
    """Run the code to learn what its import statements do not tell, if it may import more.

    Returns:
        The user's own folders from which it can import, with those that it adds to Python's
        path, and the files that it imported from them.
    """
    if not any(_DYNAMIC_IMPORT.search(data) for _, data in code.files):
        return [], []
    importer = SnapshotImporter(code, in_place=True)
    modules_before = set(sys.modules)
    # A failure is reported later, with its line.
    with suppress(Exception, SystemExit), importer.active():
        sys.path.append(str(code.root))
        import_module(code.module)

    added = [Path(entry).resolve() for entry in [*importer.added_path, str(code.root)]]
    folders = [folder for folder in dict.fromkeys(added) if not _is_library(folder)]
    files = []
    for module in set(sys.modules) - modules_before:
        own_files = _loaded_from(module, folders)
        if own_files:
            files += own_files
            # From now on it must come from the snapshot.
            del sys.modules[module]
    return folders, files


def _loaded_from(module: str, folders: list[Path]) -> list[_RootedFile]:
    """Return the file of a module that has been imported, if it lies in one of these folders."""
    loaded_path = Path(getattr(sys.modules[module], "__file__", None) or "").resolve()
    files = []
    for folder in folders:
        for name in _module_files(folder, module):
            if folder / name == loaded_path:
                files.append((name, folder))
    return files


def _is_library(folder: Path) -> bool:
    """Return whether a folder holds the standard library or installed packages."""
    libraries = {Path(sysconfig.get_path(kind)) for kind in ("stdlib", "purelib", "platlib")}
    return folder in libraries or "site-packages" in folder.parts


def _root_of(module: str, folder: Path) -> Path:
    """Return the folder from which a module is imported. `folder` is tried first."""
    if not all(part.isidentifier() for part in module.split(".")):
        raise InputError(f"'{module}' is neither a .py file nor a module's name.")
    roots = [folder, *map(Path, sys.path), Path.cwd()]
    # An editable install may be on no path.
    spec = find_spec(module.partition(".")[0])
    if spec and spec.origin:
        install_root = Path(spec.origin).parent
        if spec.submodule_search_locations:
            # The origin of a package is its __init__.py.
            install_root = install_root.parent
        roots.append(install_root)

    stem = module.replace(".", "/")
    for root in roots:
        if (root / f"{stem}.py").is_file() or (root / stem / "__init__.py").is_file():
            return root
    raise InputError(f"no module '{module}' in {folder} or on Python's path.")


def _checked_data_name(name: str) -> str:
    """Return a data file's name with forward slashes, and refuse one outside the code's folder."""
    path = PurePosixPath(name.replace("\\", "/"))
    if path.is_absolute() or ".." in path.parts:
        raise InputError(f"the file '{name}' should lie in the code's folder, or below it.")
    return str(path)
