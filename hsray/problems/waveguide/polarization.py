"""A polarization as users name it."""

from typing import Annotated, Any

from pydantic import BeforeValidator

from hsray.solvers.contract import Polarization

_FIELD_NAMES = {"hz": "te", "ez": "tm"}


def _by_any_name(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    name = value.strip().lower()
    return _FIELD_NAMES.get(name, name)


AnyPolarization = Annotated[Polarization | None, BeforeValidator(_by_any_name)]
