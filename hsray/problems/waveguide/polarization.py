"""A polarization as users name it."""

from typing import Annotated, Any

from pydantic import BeforeValidator

from hsray.solvers.contract import Polarization

# A 2D model names a polarization after the field that points out of the plane.
_FIELD_NAMES = {"hz": "te", "ez": "tm"}


def _as_te_or_tm(value: Any) -> Any:
    """Turn a name like "TE" or "Hz" into "te" or "tm". Pydantic refuses what is neither."""
    if not isinstance(value, str):
        return value
    name = value.strip().lower()
    return _FIELD_NAMES.get(name, name)


#: The type of a setting that takes a polarization by any of its names.
AnyPolarization = Annotated[Polarization | None, BeforeValidator(_as_te_or_tm)]
