"""Refractive indices: a number, or a material by name with its published dispersion."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from hsray.support.validation import suggest


@dataclass(frozen=True)
class _Formula:
    #: Of the vacuum wavelength in micrometres, at room temperature.
    permittivity: Callable[[float], float]
    range_nm: tuple[float, float]


def _sellmeier(*terms: tuple[float, float]) -> Callable[[float], float]:
    return lambda um: 1 + sum(strength / (1 - (pole_um / um) ** 2) for strength, pole_um in terms)


_FORMULAS = {
    # A fit to H. H. Li, J. Phys. Chem. Ref. Data 9, 561 (1980).
    "Si": _Formula(
        lambda um: 11.6858 + 0.939816 / um**2 + 0.00810461 / ((um / 1.1071) ** 2 - 1),
        (1200, 14_000),
    ),
    # Fused silica: I. H. Malitson, J. Opt. Soc. Am. 55, 1205 (1965).
    "SiO2": _Formula(
        _sellmeier((0.6961663, 0.0684043), (0.4079426, 0.1162414), (0.8974794, 9.896161)),
        (210, 3710),
    ),
    # LPCVD film: K. Luke et al., Opt. Lett. 40, 4823 (2015).
    "Si3N4": _Formula(_sellmeier((3.0249, 0.1353406), (40314, 1239.842)), (310, 5504)),
    # Congruent lithium niobate, ordinary and extraordinary: D. E. Zelmon, D. L. Small and D. Jundt,
    # J. Opt. Soc. Am. B 14, 3319 (1997).
    "LiNbO3_o": _Formula(
        _sellmeier((2.6734, 0.01764**0.5), (1.2290, 0.05914**0.5), (12.614, 474.60**0.5)),
        (400, 5000),
    ),
    "LiNbO3_e": _Formula(
        _sellmeier((2.9804, 0.02047**0.5), (0.5981, 0.0666**0.5), (8.9543, 416.08**0.5)),
        (400, 5000),
    ),
    "air": _Formula(lambda um: 1.0, (0, math.inf)),
}
_SPELLINGS = {name.lower(): name for name in _FORMULAS} | {
    "silicon": "Si",
    "silica": "SiO2",
    "oxide": "SiO2",
    "sin": "Si3N4",
    "vacuum": "air",
}
_HIGHEST_INDEX = 10
_USUAL_MATERIALS = ("Si", "Si3N4", "SiO2", "air")
_NAMED_AT_NM = 1550
_NAMING_TOLERANCE = 0.04


def usual_spelling(name: str) -> str:
    """Spell a material as hsray does: `silicon` is `Si`. Any other text stays as it is."""
    return _SPELLINGS.get(name.strip().lower(), name)


def _number_or_name(value: Any) -> Any:
    if isinstance(value, str) and value.strip().lower() in _SPELLINGS:
        return _SPELLINGS[value.strip().lower()]
    try:
        number = float(value)
    except (TypeError, ValueError):
        raise ValueError(
            f"should be an index or a material. {suggest(str(value), list(_FORMULAS))}"
        ) from None
    if not 0 < number <= _HIGHEST_INDEX:
        raise ValueError(f"should be greater than 0 and at most {_HIGHEST_INDEX}")
    return number


Index = Annotated[
    Annotated[float, Field(gt=0, le=_HIGHEST_INDEX)]
    | Literal["Si", "SiO2", "Si3N4", "LiNbO3_o", "LiNbO3_e", "air"],
    BeforeValidator(_number_or_name),
]


def _one_or_three(value: Any) -> Any:
    if not isinstance(value, list | tuple):
        return _number_or_name(value)
    if len(value) != 3:
        raise ValueError("should be one index or material, or three: along x, y and z")
    return tuple(map(_number_or_name, value))


Indices = Annotated[Index | tuple[Index, Index, Index], BeforeValidator(_one_or_three)]


def permittivity_of(index: float | str, wavelength_nm: float) -> float:
    """Outside a formula's range, that at its nearer end: `range_errors` refuses such a job."""
    if not isinstance(index, str):
        return index**2
    low_nm, high_nm = _FORMULAS[index].range_nm
    return _FORMULAS[index].permittivity(min(max(wavelength_nm, low_nm), high_nm) / 1000)


@dataclass(frozen=True)
class Material:
    """An index or the name of a formula; or three of those, for fields along x, y and z."""

    index: float | str | tuple[float | str, ...]
    #: The extinction coefficient, which absorbs if it is above 0.
    k: float = 0.0
    #: What a corner adds to the index.
    index_change: float = 0.0

    def __str__(self) -> str:
        names = (each if isinstance(each, str) else f"{each:.5g}" for each in self._along_axes)
        return " / ".join(names) if isinstance(self.index, tuple) else next(names)

    @property
    def name(self) -> str:
        """What a designer calls it. A number that is near a usual material's index is that."""
        if isinstance(self.index, float | int):
            for name in _USUAL_MATERIALS:
                usual_index = math.sqrt(permittivity_of(name, _NAMED_AT_NM))
                if math.isclose(self.index, usual_index, rel_tol=_NAMING_TOLERANCE):
                    return name
        if all(str(each).startswith("LiNbO3") for each in self._along_axes):
            return "LiNbO3"
        return str(self)

    def permittivities(self, wavelength_nm: float) -> tuple[float, ...]:
        """The real permittivity along x, y and z."""
        values = (permittivity_of(each, wavelength_nm) for each in self._along_axes)
        if not self.index_change:
            return tuple(values)
        return tuple((math.sqrt(value) + self.index_change) ** 2 for value in values)

    def index_at(self, wavelength_nm: float) -> float:
        """The highest index along any axis."""
        return math.sqrt(max(self.permittivities(wavelength_nm)))

    def permittivity(self, wavelength_nm: float) -> complex:
        """It is real unless the material absorbs, which keeps a solver on its real path."""
        n = self.index_at(wavelength_nm)
        return complex(n, self.k) ** 2 if self.k else n**2

    @property
    def _along_axes(self) -> tuple[float | str, ...]:
        return self.index if isinstance(self.index, tuple) else (self.index,) * 3


def range_errors(
    key: str, index: float | str | tuple[float | str, ...] | None, wavelengths_nm: Sequence[float]
) -> Iterator[str]:
    if isinstance(index, tuple):
        yield from (line for each in index for line in range_errors(key, each, wavelengths_nm))
    elif isinstance(index, str):
        low_nm, high_nm = _FORMULAS[index].range_nm
        if outside := [nm for nm in wavelengths_nm if not low_nm <= nm <= high_nm]:
            yield (
                f"{key}: the formula for {index} holds from {low_nm:g} to {high_nm:g} nm, not at "
                f"{outside[0]:g} nm. Give the index as a number."
            )
