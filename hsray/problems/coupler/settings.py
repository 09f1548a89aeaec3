"""The keys of a line grating coupler."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal

from pydantic import Field, PositiveFloat
from pydantic.json_schema import SkipJsonSchema

from hsray.problems.settings import preset
from hsray.problems.waveguide.description import Port, Window
from hsray.problems.waveguide.fibre import Fibre
from hsray.problems.waveguide.settings import WaveguideSettings
from hsray.process.reading import spelled_out
from hsray.settings import Settings, micrometre_errors

# The row of pixels is this wide. No result depends on it.
_STRIP_NM = 1000.0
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
    process=spelled_out("soi220_grating", Path()),
    wavelengths_nm=(1550,),
    windows=(Window(port=2, min=0.5),),
    fibre=Fibre(),
)


class CouplerSettings(_Defaults):  # type: ignore[misc, valid-type]
    """The cross-section of a grating coupler. Port 1 is the guide, and port 2 the fibre."""

    IS_A_LINE = True
    RUN_DEFAULTS = {"beta": 3, "sigma": 3, "grow": {"start": 0.1}, "ramp": {"fraction": 0.6}}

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
        yield from super().errors()

    def derive(self) -> dict[str, Any]:
        return super().derive() if self.process and self.fibre else {}
