"""What scoring a design gives."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field, fields
from typing import Any, NamedTuple, Self

import numpy as np
import torch

from hsray.columns import RESCORED
from hsray.corners import Corner
from hsray.problems.metrics import Trace
from hsray.problems.outcomes import Outcome
from hsray.words import counted


@dataclass(frozen=True)
class Evaluation:
    """A design's differentiable loss, and its metrics."""

    loss: torch.Tensor
    metrics: dict[str, float]


class Spectrum(NamedTuple):
    """S over a band."""

    #: Rising.
    wavelengths_nm: np.ndarray
    #: S, shaped (wavelengths, ports, inputs).
    scattering: np.ndarray


@dataclass(frozen=True)
class Tolerance:
    """How a design fares in its process. It holds only what JSON does."""

    #: For each corner, as drawn first: its `changes`, and the least `margin` of any target there.
    corners: list[dict[str, Any]] = field(default_factory=list)
    #: For each trace, its lowest and its highest power over the corners at each wavelength.
    bands: list[list[list[float]]] = field(default_factory=list)
    #: The share of chips that meet every target, if the process states its variation.
    share_met: float | None = None
    #: How many solves the model of S rests on.
    solves: int = 0
    #: For each target: its name, its `unit`, the `share_missed`, and its change `per_nm` of each
    #: length that varies.
    targets: list[dict[str, Any]] = field(default_factory=list)
    #: The least `margin` on a grid of `width_nm` by `thickness_nm`.
    margin_map: dict[str, Any] = field(default_factory=dict)

    @property
    def summary(self) -> str:
        """In one or two sentences."""
        sentences = []
        if self.corners:
            failed = [each for each in self.corners if not each["margin"] >= 0]
            count = counted(len(self.corners), "corner")
            if failed:
                worst = Corner.of(min(failed, key=lambda each: each["margin"])["changes"])
                sentences.append(
                    f"It misses at {len(failed)} of {count}, most of all when {worst}."
                )
            else:
                sentences.append(f"It meets every target at all {count}.")
        if self.share_met is not None:
            sentences.append(f"Its yield is {100 * self.share_met:.1f} %.")
            worst_target = max(self.targets, key=lambda each: each["share_missed"], default=None)
            if worst_target and worst_target["share_missed"]:
                sentences.append(
                    f"The target that fails most often is {worst_target['target']}, on "
                    f"{100 * worst_target['share_missed']:.1f} % of the chips."
                )
        return " ".join(sentences)

    def sensitivity_rows(self) -> Iterator[list[str]]:
        """A heading, and then each target's change for a nanometre of each length."""
        lengths = (name.replace("_nm", "").replace("_", " ") for name in self.targets[0]["per_nm"])
        yield ["target", *(f"per nm of {name}" for name in lengths)]
        for each in self.targets:
            yield [each["target"], *(f"{v:+.2g} {each['unit']}" for v in each["per_nm"].values())]


@dataclass(frozen=True)
class FinalScores:
    """All that one solve of a final design tells."""

    #: These are at the problem's own wavelengths, and include the loss.
    metrics: dict[str, float]
    #: Those that change once every wavelength of a range counts.
    over_the_band: dict[str, float] = field(default_factory=dict)
    outcomes: list[Outcome] = field(default_factory=list)
    traces: list[Trace] = field(default_factory=list)
    #: As `Problem.details` gives them.
    details: dict[str, Any] = field(default_factory=dict)
    response: torch.Tensor | None = None
    #: S wherever the targets were judged.
    spectrum: Spectrum | None = None
    #: None if the design was judged only as it is drawn.
    tolerance: Tolerance | None = None

    @property
    def fabrication(self) -> str:
        """What a verdict must say of the corners and the yield."""
        if self.tolerance:
            return self.tolerance.summary
        return "It was judged only as drawn: no process gave it corners or a variation."

    @property
    def all_metrics(self) -> dict[str, float]:
        """The metrics, each over as much of the band as counts."""
        return self.metrics | self.over_the_band

    def as_json(self) -> dict[str, Any]:
        """What a results folder keeps beside the metrics."""
        traces = [
            {name: np.asarray(value).tolist() for name, value in asdict(trace).items()}
            for trace in self.traces
        ]
        stored: dict[str, Any] = {"targets": list(map(asdict, self.outcomes)), "spectrum": traces}
        if self.tolerance:
            stored["tolerance"] = asdict(self.tolerance)
        return self.details | stored

    @classmethod
    def of_json(cls, metrics: dict[str, float], stored: Mapping[str, Any]) -> Self:
        outcomes = [Outcome(**each) for each in stored["targets"]]
        traces = [
            Trace(each["label"], *(np.array(each[f.name]) for f in fields(Trace)[1:]))
            for each in stored["spectrum"]
        ]
        details = {
            key: stored[key] for key in stored if key not in ("targets", "spectrum", "tolerance")
        }
        tolerance = Tolerance(**stored["tolerance"]) if "tolerance" in stored else None
        return cls(metrics, {}, outcomes, traces, details, tolerance=tolerance)


@dataclass(frozen=True)
class Scores:
    """A final design's metrics under every condition, by the names of their columns."""

    metrics: dict[str, float]
    #: Reasons not to trust the metrics.
    warnings: list[str]
    #: What the finest solve of the design tells.
    final: FinalScores


def finest(metrics: Mapping[str, float]) -> dict[str, float]:
    """The metrics with each re-score in place of the run's own."""
    finer = RESCORED.metrics(metrics)
    return {**metrics, **{name: value for name, value in finer.items() if not math.isnan(value)}}
