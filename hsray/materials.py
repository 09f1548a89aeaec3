"""Refractive indices: a number, or a material by name with its published dispersion."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from hsray.settings import suggest


@dataclass(frozen=True)
class _Material:
    #: Of the vacuum wavelength in micrometres, at room temperature.
    permittivity: Callable[[float], float]
    range_nm: tuple[float, float]


def _sellmeier(*terms: tuple[float, float]) -> Callable[[float], float]:
    return lambda um: 1 + sum(strength / (1 - (pole_um / um) ** 2) for strength, pole_um in terms)


_MATERIALS = {
    # A fit to H. H. Li, J. Phys. Chem. Ref. Data 9, 561 (1980).
    "Si": _Material(
        lambda um: 11.6858 + 0.939816 / um**2 + 0.00810461 / ((um / 1.1071) ** 2 - 1),
        (1200, 14_000),
    ),
    # Fused silica: I. H. Malitson, J. Opt. Soc. Am. 55, 1205 (1965).
    "SiO2": _Material(
        _sellmeier((0.6961663, 0.0684043), (0.4079426, 0.1162414), (0.8974794, 9.896161)),
        (210, 3710),
    ),
    # LPCVD film: K. Luke et al., Opt. Lett. 40, 4823 (2015).
    "Si3N4": _Material(_sellmeier((3.0249, 0.1353406), (40314, 1239.842)), (310, 5504)),
    "air": _Material(lambda um: 1.0, (0, math.inf)),
}
_SPELLINGS = {name.lower(): name for name in _MATERIALS} | {
    "silicon": "Si",
    "silica": "SiO2",
    "oxide": "SiO2",
    "sin": "Si3N4",
    "vacuum": "air",
}
_HIGHEST_INDEX = 10


def _number_or_name(value: Any) -> Any:
    if isinstance(value, str) and value.strip().lower() in _SPELLINGS:
        return _SPELLINGS[value.strip().lower()]
    try:
        number = float(value)
    except (TypeError, ValueError):
        raise ValueError(
            f"should be an index or a material. {suggest(str(value), list(_MATERIALS))}"
        ) from None
    if not 0 < number <= _HIGHEST_INDEX:
        raise ValueError(f"should be greater than 0 and at most {_HIGHEST_INDEX}")
    return number


Index = Annotated[
    Annotated[float, Field(gt=0, le=_HIGHEST_INDEX)] | Literal["Si", "SiO2", "Si3N4", "air"],
    BeforeValidator(_number_or_name),
]


def permittivity_of(index: float | str, wavelength_nm: float) -> float:
    """Outside a formula's range, that at its nearer end: `range_faults` refuses such a job."""
    if not isinstance(index, str):
        return index**2
    low_nm, high_nm = _MATERIALS[index].range_nm
    return _MATERIALS[index].permittivity(min(max(wavelength_nm, low_nm), high_nm) / 1000)


def range_faults(
    key: str, index: float | str | None, wavelengths_nm: Iterable[float]
) -> Iterator[str]:
    if isinstance(index, str):
        low_nm, high_nm = _MATERIALS[index].range_nm
        if outside := [nm for nm in wavelengths_nm if not low_nm <= nm <= high_nm]:
            yield (
                f"{key}: the formula for {index} holds from {low_nm:g} to {high_nm:g} nm, not at "
                f"{outside[0]:g} nm. Give the index as a number."
            )
