"""From port powers, shaped (wavelengths, ports), to a device's loss and metrics."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import torch

from hsray.problems.base import Ranking

if TYPE_CHECKING:
    from hsray.problems.waveguide.settings import WaveguideSettings

_RANKED_METRIC = {"mean": "transmission", "worst": "worst_transmission", "windows": "margin"}
# A smooth stand-in for the largest shortfall, which alone would make the gradient jump.
_SHORTFALL_NORM = 6


class Objective:
    def __init__(self, settings: WaveguideSettings) -> None:
        self._settings = settings
        self._lowest, self._highest = map(torch.from_numpy, power_bounds(settings))
        self.ranking = Ranking(_RANKED_METRIC[settings.objective], maximize=True)

    def __call__(self, powers: torch.Tensor) -> tuple[torch.Tensor, dict[str, float]]:
        lowest, highest = self._lowest.to(powers), self._highest.to(powers)
        transmission = (powers * (lowest > 0)).sum(dim=1)
        # A bound at 0 or 1 cannot be crossed, so nearness to it does not count.
        width = highest - lowest
        above, below = (powers - lowest) / width, (highest - powers) / width
        margins = torch.cat([above[lowest > 0], below[highest < 1]])
        if self._settings.objective == "mean":
            loss = 1 - transmission.mean()
        elif self._settings.objective == "worst":
            loss = 1 - transmission.min()
        else:
            loss = torch.linalg.vector_norm((1 - margins).relu(), _SHORTFALL_NORM).log1p()
        return loss, self._metrics(powers.tolist(), transmission.tolist(), margins.tolist())

    def _metrics(
        self, powers: list[list[float]], transmission: list[float], margins: list[float]
    ) -> dict[str, float]:
        metrics = {
            "transmission": sum(transmission) / len(transmission),
            "worst_transmission": min(transmission),
            "margin": min(margins),
        }
        for nm, ports, total in zip(
            self._settings.wavelengths_nm, powers, transmission, strict=True
        ):
            metrics |= {f"transmission_{nm:g}": total, f"reflection_{nm:g}": ports[0]}
            if len(ports) > 2:
                metrics |= {f"port{n}_{nm:g}": power for n, power in enumerate(ports[1:], start=2)}
        return metrics


def power_bounds(settings: WaveguideSettings) -> tuple[np.ndarray, np.ndarray]:
    """The lowest and the highest power allowed. Windows that overlap must all hold."""
    wavelengths_nm = np.array(settings.wavelengths_nm)
    lowest = np.zeros((len(wavelengths_nm), len(settings.ports)))
    highest = np.ones_like(lowest)
    for index, window in enumerate(settings.windows):
        if window.port > len(settings.ports):
            raise ValueError(
                f"windows.{index}.port: there is no port {window.port}. "
                f"Allowed: 1 to {len(settings.ports)}."
            )
        band = (wavelengths_nm >= (window.from_nm or 0)) & (
            wavelengths_nm < (window.below_nm or np.inf)
        )
        cells = band, window.port - 1
        lowest[cells] = np.maximum(lowest[cells], window.min)
        highest[cells] = np.minimum(highest[cells], window.max)
        if (lowest >= highest).any():
            raise ValueError(
                f"windows.{index}: leaves port {window.port} no power between min and max."
            )
    if not lowest.any():
        raise ValueError(
            "windows: one should have a min above 0, at one of wavelengths_nm at least."
        )
    if settings.objective == "worst" and not lowest.any(axis=1).all():
        raise ValueError(
            "objective: 'worst' needs a window with a min above 0 at every wavelength."
        )
    return lowest, highest
