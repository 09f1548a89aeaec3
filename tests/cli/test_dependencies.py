import ast
import sys
import tomllib
from importlib.metadata import packages_distributions, requires
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

CHECKOUT = Path(__file__).parents[2]


def installed_by(requirements):
    """The names of these packages, and of all that they bring with them."""
    seen, pending = set(), [(text, "") for text in requirements]
    while pending:
        text, parents_extra = pending.pop()
        wanted = Requirement(text)
        if wanted.marker and not wanted.marker.evaluate({"extra": parents_extra}):
            continue
        name = canonicalize_name(wanted.name)
        for extra in ("", *wanted.extras):
            if (name, extra) not in seen:
                seen.add((name, extra))
                pending += [(each, extra) for each in requires(name) or ()]
    return {name for name, _ in seen}


def imported_packages(path):
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module.partition(".")[0]


def test_a_plain_install_brings_all_that_hsray_imports():
    # The wheel check borrows the test environment's packages, so it cannot see one missing.
    project = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())["project"]
    installed, providers = installed_by(project["dependencies"]), packages_distributions()
    by_file = (set(imported_packages(path)) for path in CHECKOUT.glob("hsray/**/*.py"))
    # What imports marimo belongs to the dashboard extra. What imports jax is handed over, for SAX.
    imported = set().union(*(names for names in by_file if not names & {"marimo", "jax"}))
    missing = {
        name
        for name in imported
        - sys.stdlib_module_names
        - {"hsray", *project["optional-dependencies"]}
        if not installed & set(map(canonicalize_name, providers.get(name, ())))
    }
    assert "torch" in imported
    assert not missing
