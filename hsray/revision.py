"""Which hsray made a result."""

from importlib.metadata import version

#: Raise this with every change that gives other numbers for the same settings and seed.
ALGORITHM_REVISION = 8
#: That of the rows and checkpoints that name none.
FIRST_REVISION = 1


def package_version() -> str:
    return version("hsray")
