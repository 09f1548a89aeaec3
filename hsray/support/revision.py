"""Which hsray made a result."""

from importlib.metadata import version

#: Raise this with every change that gives other numbers for the same settings and seed, or that
#: adds a setting. It is part of each trial's id.
ALGORITHM_REVISION = 9


def package_version() -> str:
    return version("hsray")
