"""Targets in a datasheet's terms, and the windows that they stand for."""

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, PositiveFloat, model_validator

from hsray.problems.metrics import decibels_in, power_from_db
from hsray.support.validation import Settings

# A window holds below its upper wavelength, and a channel at it too.
_EDGE_NM = 1e-3
_BOUNDS = (
    *("insertion_loss_db", "excess_loss_db", "return_loss_db"),
    *("crosstalk_db", "imbalance_db", "split"),
)


def _without_its_sign(figure_db: float | None) -> float | None:
    """Datasheets write a return loss as 20 dB, and as -20 dB."""
    if figure_db == 0:
        raise ValueError("should not be 0, which is met by no device or by any")
    return figure_db and abs(figure_db)


def _listed_shares(value: Any) -> Any:
    return value.replace(":", "/").split("/") if isinstance(value, str) else value


Decibels = Annotated[
    Annotated[float, Field(ge=-130, le=130)] | None,
    BeforeValidator(decibels_in),
    AfterValidator(_without_its_sign),
]
PortNumbers = Annotated[
    tuple[Annotated[int, Field(ge=1)], ...],
    BeforeValidator(lambda value: [value] if isinstance(value, int) else value),
]


class Channel(Settings):
    """A band of wavelengths."""

    centre_nm: float = Field(gt=0)
    """Its middle."""
    width_nm: float = Field(ge=0)
    """Its full width."""

    @property
    def ends_nm(self) -> tuple[float, float]:
        return self.centre_nm - self.width_nm / 2, self.centre_nm + self.width_nm / 2


class Target(Settings):
    """What a datasheet asks of the light from one input. A figure in dB may have either sign."""

    input: int = Field(1, ge=1)
    """The port by which the light enters."""
    to: PortNumbers = ()
    """The port by which it should leave, or a list of them."""
    channel: Channel | None = None
    """Where the target holds. By default at all of `wavelengths_nm`."""
    insertion_loss_db: Decibels = None
    """The most loss to each of those ports."""
    excess_loss_db: Decibels = None
    """The most loss to all of them together."""
    return_loss_db: Decibels = None
    """The least loss back into the input."""
    crosstalk_db: Decibels = None
    """The most power at each other port, relative to the input's."""
    imbalance_db: Decibels = None
    """The largest difference between any two of those ports."""
    split: Annotated[tuple[PositiveFloat, ...], BeforeValidator(_listed_shares)] | None = None
    """Each port's part of the light that leaves by all of them, like `[90, 10]`."""
    split_tolerance: float = Field(2, gt=0, lt=50)
    """How far each part may be off, in percentage points."""

    @model_validator(mode="after")
    def _asks_for_something(self) -> Self:
        given = [key for key in _BOUNDS if getattr(self, key) is not None]
        if not given:
            raise ValueError(f"asks for nothing. Give any of {', '.join(_BOUNDS)}.")
        if not self.to and given != ["return_loss_db"]:
            raise ValueError("needs `to`, the port by which the light should leave.")
        if len({*self.to}) < len(self.to):
            raise ValueError("`to` should list each port once.")
        if self.return_loss_db and self.input in self.to:
            raise ValueError("asks for light back into its input, and for a return loss too.")
        if self.split is not None and (len(self.split) != len(self.to) or len(self.to) < 2):
            raise ValueError(
                "`split` needs a part for each of two or more ports of `to`: [90, 10]."
            )
        if self.imbalance_db and len(self.to) < 2:
            raise ValueError("`imbalance_db` compares two or more ports: give `to: [2, 3]`.")
        if (self.split or self.imbalance_db) and not (
            self.insertion_loss_db or self.excess_loss_db
        ):
            raise ValueError("needs excess_loss_db too, or a device that loses all light would do.")
        return self

    def bounds(self, port_count: int) -> Iterator[tuple[str, dict[str, Any]]]:
        """Each of its keys, with a window that stands for it."""
        if self.insertion_loss_db:
            for port in self.to:
                yield "insertion_loss_db", {"port": port, "min_db": -self.insertion_loss_db}
        if self.excess_loss_db:
            first, *others = self.to
            yield "excess_loss_db", {"port": first, "plus": others, "min_db": -self.excess_loss_db}
        for port, part in zip(self.to, self.split or (), strict=False):
            share, off = part / sum(self.split or ()), self.split_tolerance / 100
            # Halfway to none or to all is as far as a small part may be off.
            off = min(off, share / 2, (1 - share) / 2)
            ends = {"min": round(share - off, 12), "max": round(share + off, 12)}
            yield "split", {"port": port, "out_of": self.to, **ends}
        if self.imbalance_db:
            most = round(1 / (1 + power_from_db(-self.imbalance_db)), 12)
            for pair in combinations(self.to, 2):
                ends = {"min": round(1 - most, 12), "max": most}
                yield "imbalance_db", {"port": pair[0], "out_of": pair, **ends}
        if self.return_loss_db:
            yield "return_loss_db", {"port": self.input, "max_db": -self.return_loss_db}
        if self.crosstalk_db:
            for port in sorted({*range(1, port_count + 1)} - {self.input, *self.to}):
                yield "crosstalk_db", {"port": port, "max_db": -self.crosstalk_db}


def channels_nm(targets: Sequence[Target]) -> list[tuple[float, float]]:
    return sorted({target.channel.ends_nm for target in targets if target.channel})


def windows_of(
    targets: Sequence[Target], port_count: int, has_a_band: bool
) -> list[dict[str, Any]]:
    """Unless the device `has_a_band` of its own, a target with no channel holds in every one."""
    windows = []
    for index, target in enumerate(targets):
        bands_nm = channels_nm([target] if target.channel or has_a_band else targets)
        limits = [{"from_nm": low, "below_nm": high + _EDGE_NM} for low, high in bands_nm]
        for key, window in target.bounds(port_count):
            own = {"input": target.input, "term": f"targets.{index}.{key}"}
            windows += [window | own | limit for limit in limits or [{}]]
    return windows
