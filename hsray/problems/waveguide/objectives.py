"""From port powers, shaped (wavelengths, ports), to a device's loss and metrics."""

from collections.abc import Iterator, Mapping

import torch

from hsray.problems.metrics import Metric
from hsray.problems.waveguide.description import TWO_PORT_WINDOWS, Device
from hsray.problems.waveguide.targets import power_bounds

#: By objective, the most demanding first.
MERITS = {"windows": "margin", "worst": "worst_transmission", "mean": "transmission"}
# On a coarse grid, the monitors' own error reaches a few parts in a thousand.
_MOST_TOTAL_POWER = 1.005
# A smooth stand-in for the largest shortfall, which alone would make the gradient jump.
_SHORTFALL_NORM = 6


class Objective:
    def __init__(self, settings: Device) -> None:
        self._settings = settings
        self._lowest, self._highest = map(torch.from_numpy, power_bounds(settings))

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
            metrics |= {f"port{n}_{nm:g}": power for n, power in enumerate(ports[1:], start=2)}
        return metrics

    def declared_metrics(self) -> dict[str, Metric]:
        parts = {f"{nm:g} nm": f"transmission_{nm:g}" for nm in self._settings.wavelengths_nm}
        declared = {
            "transmission": Metric("transmission", "share", True, 0.01, parts),
            "worst_transmission": Metric("worst transmission", "share", True, 0.01, parts),
            "margin": Metric("margin", maximize=True, agreement=0.1),
        }
        for nm in self._settings.wavelengths_nm:
            for name, way in (("transmission", True), ("reflection", False)):
                declared[f"{name}_{nm:g}"] = Metric(f"{name} at {nm:g} nm", "share", way)
            for port in range(2, len(self._settings.ports) + 1):
                declared[f"port{port}_{nm:g}"] = Metric(f"port {port} at {nm:g} nm", "share")
        return declared

    def doubts(self, metrics: Mapping[str, float]) -> Iterator[str]:
        total, nm = max(
            (sum(self._powers(metrics, nm)), nm) for nm in self._settings.wavelengths_nm
        )
        if total > _MOST_TOTAL_POWER:
            yield (
                f"the powers at {nm:g} nm sum to {total:.4f}, which no passive device gives. "
                "Use a finer grid, and the default absorber and padding."
            )

    def misses(self, metrics: Mapping[str, float]) -> Iterator[str]:
        settings = self._settings
        is_asked = settings.objective == "windows" or settings.windows != TWO_PORT_WINDOWS
        if not is_asked or metrics["margin"] >= 0:
            return
        powers = torch.tensor([self._powers(metrics, nm) for nm in settings.wavelengths_nm])
        outside = torch.maximum(self._lowest - powers, powers - self._highest)
        at, port = divmod(int((outside / (self._highest - self._lowest)).argmax()), powers.shape[1])
        yield (
            f"the design misses its windows: at {settings.wavelengths_nm[at]:g} nm port {port + 1} "
            f"has {powers[at, port]:.4f}, outside {self._lowest[at, port]:.4g} to "
            f"{self._highest[at, port]:.4g}."
            + " Only `objective: windows` aims at them."
            * (settings.objective != "windows")
        )

    def _powers(self, metrics: Mapping[str, float], nm: float) -> list[float]:
        others = range(2, len(self._settings.ports) + 1)
        return [metrics[f"reflection_{nm:g}"], *(metrics[f"port{n}_{nm:g}"] for n in others)]
