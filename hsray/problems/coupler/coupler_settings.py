"""The keys of a line grating coupler."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any, ClassVar, Literal

from pydantic import ConfigDict, Field, PositiveFloat
from pydantic.json_schema import SkipJsonSchema

from hsray.problems.problem_settings import preset
from hsray.problems.waveguide.description import Port, Window
from hsray.problems.waveguide.fibre_settings import Fibre
from hsray.problems.waveguide.waveguide_settings import WaveguideSettings
from hsray.process.process_settings import Process
from hsray.process.reading import spelled_out
from hsray.support.validation import Settings, micrometre_errors

# The row of pixels is this wide. No result depends on it.
_STRIP_NM = 1000.0
# A wide guide's mode is a cosine, which best matches a Gaussian of this share of its width.
_DIAMETER_SHARE = 0.704
# In a wider fan, the arcs come closer than the rule at its sides.
_WIDEST_HALF_ANGLE = math.radians(20)
_OF_A_REGION = ("size_nm", "ports", "symmetry", "fixed", "fixed_border", "solver", "thickness_nm")


class CouplerLayout(Settings):
    """How `hsray export` draws the teeth. It changes no result, and no trial's id."""

    teeth: Literal["arcs", "lines"] = "arcs"
    """Confocal arcs that focus on the guide, or straight lines behind a long taper."""
    guide_width_nm: float = Field(500, gt=0)
    """The guide that the taper ends in."""
    taper_nm: float | None = Field(None, gt=0)
    """From the guide to the design's left end. By default it follows from the fibre's diameter."""


_Defaults = preset(
    WaveguideSettings,
    "_Defaults",
    "",
    process=Process.model_validate(spelled_out("soi220_grating", Path())),
    wavelengths_nm=(1550,),
    objective="mean",
    windows=(Window(port=2, min=0.5),),
    fibre=Fibre(),
)


class CouplerSettings(_Defaults):  # type: ignore[misc, valid-type]
    """The cross-section of a grating coupler. Port 1 is the guide, and port 2 the fibre."""

    model_config = ConfigDict(use_attribute_docstrings=True)
    IS_A_LINE = True
    RUN_DEFAULTS = {"beta": 3, "sigma": 3, "grow": {"start": 0.1}, "ramp": {"fraction": 0.6}}
    METHOD_DEFAULTS: ClassVar[dict[str, object]] = {}

    length_nm: float = Field(15000, gt=0)
    """The design's length along x. The film is unetched on both sides of it."""
    layout: CouplerLayout = CouplerLayout()
    """How `hsray export` draws it."""
    size_nm: SkipJsonSchema[tuple[PositiveFloat, PositiveFloat]] = Field((1, 1), exclude=True)
    ports: SkipJsonSchema[tuple[Port, ...]] = Field((), exclude=True)

    def model_post_init(self, context: Any) -> None:
        super().model_post_init(context)
        guide = Port(side="left", width_nm=_STRIP_NM)
        self.__dict__.update(size_nm=(self.length_nm, _STRIP_NM), ports=(guide,))

    @property
    def layout_width_nm(self) -> float:
        """Under the fibre."""
        return float(self.fibre.diameter_nm / _DIAMETER_SHARE)

    def errors(self) -> Iterator[str]:
        if missing := [key for key in ("process", "fibre") if getattr(self, key) is None]:
            yield from (f"{key}: is required." for key in missing)
            return
        for key in _OF_A_REGION:
            is_left_out = key in ("size_nm", "ports") and key not in self.model_fields_set
            if not (is_left_out or getattr(self, key) == type(self).model_fields[key].default):
                yield f"{key}: a grating_coupler has none. It is given by length_nm and a process."
                return
        if self.fibre.y_nm is not None:
            yield "fibre.y_nm: a cross-section has no y. A `waveguide` with a fibre has."
            return
        yield from micrometre_errors("layout.guide_width_nm", self.layout.guide_width_nm, 20)
        yield from micrometre_errors("layout.taper_nm", self.layout.taper_nm, 1000)
        least_nm = self.layout_width_nm / 2 / _WIDEST_HALF_ANGLE
        least_nm -= self.fibre.place_nm(self.size_nm)[0]
        if self.layout.teeth == "arcs" and (self.layout.taper_nm or math.inf) < least_nm:
            yield (
                f"layout.taper_nm: with {self.layout.taper_nm:g} nm the fan would be so wide that "
                f"its arcs break the rule. Give {math.ceil(least_nm)} or more."
            )
        yield from super().errors()

    def derive(self) -> dict[str, Any]:
        return super().derive() if self.process and self.fibre else {}
