"""Refractive indices: a number, or a material by name with its published dispersion."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from hsray.support.validation import suggest


@dataclass(frozen=True)
class _Formula:
    """A material's dispersion at room temperature."""

    #: The relative permittivity as a function of the vacuum wavelength in micrometres.
    permittivity: Callable[[float], float]
    #: The shortest and the longest wavelength at which that holds.
    range_nm: tuple[float, float]


def _sellmeier(*terms: tuple[float, float]) -> Callable[[float], float]:
    """Return Sellmeier's equation with these terms, each a strength B and a pole C in micrometres.

    At the wavelength w, the permittivity is 1 + sum of B / (1 - (C / w)^2).
    """

    def permittivity(wavelength_um: float) -> float:
        return 1 + sum(b / (1 - (c_um / wavelength_um) ** 2) for b, c_um in terms)

    return permittivity


_FORMULAS = {
    # A fit to H. H. Li, J. Phys. Chem. Ref. Data 9, 561 (1980).
    "Si": _Formula(
        lambda um: 11.6858 + 0.939816 / um**2 + 0.00810461 / ((um / 1.1071) ** 2 - 1),
        range_nm=(1200, 14_000),
    ),
    # Fused silica: I. H. Malitson, J. Opt. Soc. Am. 55, 1205 (1965).
    "SiO2": _Formula(
        _sellmeier((0.6961663, 0.0684043), (0.4079426, 0.1162414), (0.8974794, 9.896161)),
        range_nm=(210, 3710),
    ),
    # LPCVD film: K. Luke et al., Opt. Lett. 40, 4823 (2015).
    "Si3N4": _Formula(_sellmeier((3.0249, 0.1353406), (40314, 1239.842)), range_nm=(310, 5504)),
    # Congruent lithium niobate, ordinary and extraordinary: D. E. Zelmon, D. L. Small and D. Jundt,
    # J. Opt. Soc. Am. B 14, 3319 (1997).
    "LiNbO3_o": _Formula(
        _sellmeier((2.6734, 0.01764**0.5), (1.2290, 0.05914**0.5), (12.614, 474.60**0.5)),
        range_nm=(400, 5000),
    ),
    "LiNbO3_e": _Formula(
        _sellmeier((2.9804, 0.02047**0.5), (0.5981, 0.0666**0.5), (8.9543, 416.08**0.5)),
        range_nm=(400, 5000),
    ),
    "air": _Formula(lambda um: 1.0, range_nm=(0, math.inf)),
}
# The name of the formula that each accepted spelling means, in lower case.
_SPELLINGS = {name.lower(): name for name in _FORMULAS} | {
    "silicon": "Si",
    "silica": "SiO2",
    "oxide": "SiO2",
    "sin": "Si3N4",
    "vacuum": "air",
}
_HIGHEST_INDEX = 10
# An index that is given as a number is named after one of these materials, if at this wavelength
# the two agree within this relative tolerance.
_USUAL_MATERIALS = ("Si", "Si3N4", "SiO2", "air")
_NAMED_AT_NM = 1550
_NAMING_TOLERANCE = 0.04


def usual_spelling(name: str) -> str:
    """Spell a material as hsray does: `silicon` is `Si`. Any other text stays as it is."""
    return _SPELLINGS.get(name.strip().lower(), name)


def _number_or_name(value: Any) -> Any:
    """Validate one index, and return it as a float or as a material's usual name."""
    if isinstance(value, str) and usual_spelling(value) in _FORMULAS:
        return usual_spelling(value)
    try:
        number = float(value)
    except (TypeError, ValueError):
        raise ValueError(
            f"should be an index or a material. {suggest(str(value), list(_FORMULAS))}"
        ) from None
    if not 0 < number <= _HIGHEST_INDEX:
        raise ValueError(f"should be greater than 0 and at most {_HIGHEST_INDEX}")
    return number


#: The type of a setting that is an index or the name of a material.
Index = Annotated[
    Annotated[float, Field(gt=0, le=_HIGHEST_INDEX)]
    | Literal["Si", "SiO2", "Si3N4", "LiNbO3_o", "LiNbO3_e", "air"],
    BeforeValidator(_number_or_name),
]


def _one_or_three(value: Any) -> Any:
    """Validate one index, or one for each axis."""
    if not isinstance(value, list | tuple):
        return _number_or_name(value)
    if len(value) != 3:
        raise ValueError("should be one index or material, or three: along x, y and z")
    return tuple(_number_or_name(index) for index in value)


#: The type of a setting that is one `Index`, or three for fields along x, y and z.
Indices = Annotated[Index | tuple[Index, Index, Index], BeforeValidator(_one_or_three)]


def permittivity_of(index: float | str, wavelength_nm: float) -> float:
    """Return the real relative permittivity of an isotropic material.

    Args:
        index: A refractive index, or a material's usual name.
        wavelength_nm: The vacuum wavelength. Outside a formula's range, the nearer end of the range
            is taken; `range_errors` refuses such a job.
    """
    if not isinstance(index, str):
        return index**2
    formula = _FORMULAS[index]
    low_nm, high_nm = formula.range_nm
    within_range_nm = min(max(wavelength_nm, low_nm), high_nm)
    return formula.permittivity(within_range_nm / 1000)


@dataclass(frozen=True)
class Material:
    """An optical material, which may be dispersive, anisotropic and absorbing."""

    #: An index or the name of a formula; or three of those, for fields along x, y and z.
    index: float | str | tuple[float | str, ...]
    #: The extinction coefficient, which absorbs if it is above 0.
    k: float = 0.0
    #: What a corner adds to the index.
    index_change: float = 0.0

    def __str__(self) -> str:
        if isinstance(self.index, tuple):
            return " / ".join(_as_text(index) for index in self.index)
        return _as_text(self.index)

    @property
    def name(self) -> str:
        """The name that a designer uses. A number near a usual material's index gets its name."""
        if isinstance(self.index, float | int):
            for name in _USUAL_MATERIALS:
                usual_index = math.sqrt(permittivity_of(name, _NAMED_AT_NM))
                if math.isclose(self.index, usual_index, rel_tol=_NAMING_TOLERANCE):
                    return name
        if all(str(index).startswith("LiNbO3") for index in self._indices_along_axes):
            return "LiNbO3"
        return str(self)

    def permittivities(self, wavelength_nm: float) -> tuple[float, ...]:
        """Return the real relative permittivity along x, y and z, with `index_change` applied."""
        nominal = tuple(permittivity_of(index, wavelength_nm) for index in self._indices_along_axes)
        if not self.index_change:
            return nominal
        return tuple((math.sqrt(value) + self.index_change) ** 2 for value in nominal)

    def index_at(self, wavelength_nm: float) -> float:
        """Return the highest real index along any axis."""
        return math.sqrt(max(self.permittivities(wavelength_nm)))

    def permittivity(self, wavelength_nm: float) -> complex:
        """Return the relative permittivity (n + ik)^2, where n is `index_at` that wavelength.

        It is a float unless the material absorbs, which keeps a solver on its real path.
        """
        n = self.index_at(wavelength_nm)
        if self.k:
            return complex(n, self.k) ** 2
        return n**2

    @property
    def _indices_along_axes(self) -> tuple[float | str, ...]:
        if isinstance(self.index, tuple):
            return self.index
        return (self.index, self.index, self.index)


def _as_text(index: float | str) -> str:
    if isinstance(index, str):
        return index
    return f"{index:.5g}"


def range_errors(
    key: str, index: float | str | tuple[float | str, ...] | None, wavelengths_nm: Sequence[float]
) -> Iterator[str]:
    """Yield a message for each named material whose formula does not hold at all wavelengths.

    Args:
        key: The setting that gave the index, which the messages name.
        index: The setting's value. A number holds everywhere, and None gives no message either.
        wavelengths_nm: The vacuum wavelengths at which the job needs the index.
    """
    if isinstance(index, tuple):
        for along_axis in index:
            yield from range_errors(key, along_axis, wavelengths_nm)
    elif isinstance(index, str):
        low_nm, high_nm = _FORMULAS[index].range_nm
        outside_nm = [nm for nm in wavelengths_nm if not low_nm <= nm <= high_nm]
        if outside_nm:
            yield (
                f"{key}: the formula for {index} holds from {low_nm:g} to {high_nm:g} nm, not at "
                f"{outside_nm[0]:g} nm. Give the index as a number."
            )
