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
_WIDEST_HALF_ANGLE_RAD = math.radians(20)
# The keys of a waveguide device that mean nothing in a cross-section.
_REGION_KEYS = ("size_nm", "ports", "symmetry", "fixed", "fixed_border", "solver", "thickness_nm")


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
        """Fill in the region and its guide, without counting them among the keys that were set."""
        super().model_post_init(context)
        guide = Port(side="left", width_nm=_STRIP_NM)
        self.__dict__.update(size_nm=(self.length_nm, _STRIP_NM), ports=(guide,))

    @property
    def layout_width_nm(self) -> float:
        """The width of the layout's teeth under the fibre."""
        return float(self.fibre.diameter_nm / _DIAMETER_SHARE)

    @property
    def fibre_x_nm(self) -> float:
        """Where the fibre lies, from the design's left end."""
        x_nm, _ = self.fibre.place_nm(self.size_nm)
        return float(x_nm)

    def errors(self) -> Iterator[str]:
        """Say what a cross-section cannot have, and then what is wrong with it as a device."""
        missing = [key for key in ("process", "fibre") if getattr(self, key) is None]
        if missing:
            for key in missing:
                yield f"{key}: is required."
            return
        for key in _REGION_KEYS:
            is_filled_in = key in ("size_nm", "ports") and key not in self.model_fields_set
            is_default = getattr(self, key) == type(self).model_fields[key].default
            if not (is_filled_in or is_default):
                yield f"{key}: a grating_coupler has none. It is given by length_nm and a process."
                return
        if self.fibre.y_nm is not None:
            yield "fibre.y_nm: a cross-section has no y. A `waveguide` with a fibre has."
            return
        yield from self._layout_errors()
        yield from super().errors()

    def derive(self) -> dict[str, Any]:
        """Return the derived defaults, or none if the process or the fibre is missing."""
        if self.process and self.fibre:
            return super().derive()
        return {}

    def _layout_errors(self) -> Iterator[str]:
        taper_nm = self.layout.taper_nm
        yield from micrometre_errors("layout.guide_width_nm", self.layout.guide_width_nm, 20)
        yield from micrometre_errors("layout.taper_nm", taper_nm, 1000)
        if self.layout.teeth != "arcs" or taper_nm is None:
            return
        least_nm = self.layout_width_nm / 2 / _WIDEST_HALF_ANGLE_RAD - self.fibre_x_nm
        if taper_nm < least_nm:
            yield (
                f"layout.taper_nm: with {taper_nm:g} nm the fan would be so wide that "
                f"its arcs break the rule. Give {math.ceil(least_nm)} or more."
            )
