"""Targets in a datasheet's terms, and the windows that they stand for."""

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, PositiveFloat, model_validator

from hsray.problems.metrics import decibels_in, power_from_db
from hsray.support.validation import Settings

# A window holds below its upper wavelength, and a channel at it too.
_EDGE_NM = 1e-3
# A target must give at least one of these keys.
_FIGURES = (
    "insertion_loss_db",
    "excess_loss_db",
    "return_loss_db",
    "crosstalk_db",
    "imbalance_db",
    "split",
)
# A bound is rounded to this many decimals, so that its last bits do not reach a trial's id.
_DECIMALS = 12


def _without_its_sign(figure_db: float | None) -> float | None:
    """Return a figure's size, as datasheets write a return loss both as 20 dB and as -20 dB."""
    if figure_db is None:
        return None
    if figure_db == 0:
        raise ValueError("should not be 0, which is met by no device or by any")
    return abs(figure_db)


def _listed_shares(value: Any) -> Any:
    """Read a split that is written like "90/10" or "90:10" as a list."""
    if isinstance(value, str):
        return value.replace(":", "/").split("/")
    return value


def _listed_ports(value: Any) -> Any:
    """Read a single port as a list of one."""
    if isinstance(value, int):
        return [value]
    return value


Decibels = Annotated[
    Annotated[float, Field(ge=-130, le=130)] | None,
    BeforeValidator(decibels_in),
    AfterValidator(_without_its_sign),
]
PortNumbers = Annotated[tuple[Annotated[int, Field(ge=1)], ...], BeforeValidator(_listed_ports)]


class Channel(Settings):
    """A band of wavelengths."""

    centre_nm: float = Field(gt=0)
    """Its middle."""
    width_nm: float = Field(ge=0)
    """Its full width."""

    @property
    def ends_nm(self) -> tuple[float, float]:
        """The shortest and the longest wavelength."""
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
        given = [key for key in _FIGURES if getattr(self, key) is not None]
        if not given:
            raise ValueError(f"asks for nothing. Give any of {', '.join(_FIGURES)}.")
        if not self.to and given != ["return_loss_db"]:
            raise ValueError("needs `to`, the port by which the light should leave.")
        if len(set(self.to)) < len(self.to):
            raise ValueError("`to` should list each port once.")
        if self.return_loss_db and self.input in self.to:
            raise ValueError("asks for light back into its input, and for a return loss too.")
        if self.split is not None and (len(self.split) != len(self.to) or len(self.to) < 2):
            raise ValueError(
                "`split` needs a part for each of two or more ports of `to`: [90, 10]."
            )
        if self.imbalance_db and len(self.to) < 2:
            raise ValueError("`imbalance_db` compares two or more ports: give `to: [2, 3]`.")
        bounds_a_ratio = self.split or self.imbalance_db
        bounds_the_loss = self.insertion_loss_db or self.excess_loss_db
        if bounds_a_ratio and not bounds_the_loss:
            raise ValueError("needs excess_loss_db too, or a device that loses all light would do.")
        return self

    def bounds(self, port_count: int) -> Iterator[tuple[str, dict[str, Any]]]:
        """Translate the target's figures into windows.

        Args:
            port_count: How many ports the device has. Crosstalk counts at each that is not named.

        Yields:
            A key of the target, and the keys of a window that stands for it, but for the window's
            input and band. One key may give several windows.
        """
        if self.insertion_loss_db:
            for port in self.to:
                yield "insertion_loss_db", {"port": port, "min_db": -self.insertion_loss_db}
        if self.excess_loss_db:
            first, *others = self.to
            yield "excess_loss_db", {"port": first, "plus": others, "min_db": -self.excess_loss_db}
        if self.split:
            for port, part in zip(self.to, self.split, strict=True):
                share = part / sum(self.split)
                # Halfway to none or to all is as far as a small part may be off.
                tolerance = min(self.split_tolerance / 100, share / 2, (1 - share) / 2)
                least = round(share - tolerance, _DECIMALS)
                most = round(share + tolerance, _DECIMALS)
                yield "split", {"port": port, "out_of": self.to, "min": least, "max": most}
        if self.imbalance_db:
            # If the weaker of two ports has r times the other's power, that has 1 / (1 + r).
            most = round(1 / (1 + power_from_db(-self.imbalance_db)), _DECIMALS)
            least = round(1 - most, _DECIMALS)
            for pair in combinations(self.to, 2):
                yield "imbalance_db", {"port": pair[0], "out_of": pair, "min": least, "max": most}
        if self.return_loss_db:
            yield "return_loss_db", {"port": self.input, "max_db": -self.return_loss_db}
        if self.crosstalk_db:
            for port in range(1, port_count + 1):
                if port != self.input and port not in self.to:
                    yield "crosstalk_db", {"port": port, "max_db": -self.crosstalk_db}


def channels_nm(targets: Sequence[Target]) -> list[tuple[float, float]]:
    """Return the two ends of each distinct channel that the targets name, in rising order."""
    return sorted({target.channel.ends_nm for target in targets if target.channel})


def windows_of(
    targets: Sequence[Target], port_count: int, has_a_band: bool
) -> list[dict[str, Any]]:
    """Translate a device's targets into windows.

    Args:
        targets: The device's `targets`.
        port_count: How many ports it has.
        has_a_band: Whether it gives `wavelengths_nm`. If so, a target with no channel holds at all
            of them. If not, it holds in every channel that the other targets name.

    Returns:
        The keys of each `Window`. Its `term` says which key of which target it stands for.
    """
    windows = []
    for index, target in enumerate(targets):
        if target.channel or has_a_band:
            bands_nm = channels_nm([target])
        else:
            bands_nm = channels_nm(targets)
        for key, bounds in target.bounds(port_count):
            window = bounds | {"input": target.input, "term": f"targets.{index}.{key}"}
            if not bands_nm:
                windows.append(window)
            for low_nm, high_nm in bands_nm:
                windows.append(window | {"from_nm": low_nm, "below_nm": high_nm + _EDGE_NM})
    return windows
