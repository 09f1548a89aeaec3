"""All that is known of a final design: what a trial stores, and what every view reads."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field, fields
from typing import Any, Self

import numpy as np

from hsray.problems.metrics import Trace
from hsray.scoring.verdict import Verdict

# A design file holds these keys beside those of the verdict and the problem's details.
_OWN_KEYS = ("spectrum", "tolerance")


@dataclass(frozen=True)
class Tolerance:
    """A record of how a design's figures move over its process. It holds only plain JSON values."""

    #: For each corner, as drawn first: its `changes`, and the least `margin` of any target there.
    #: That is None where the design could not be solved.
    corners: list[dict[str, Any]] = field(default_factory=list)
    #: For each trace, its lowest and its highest power over the corners at each wavelength.
    bands: list[list[list[float]]] = field(default_factory=list)
    #: How many solves the model of S rests on.
    solves: int = 0
    #: For each target: its name, its `unit`, the `share_missed` of the chips, and its change
    #: `per_nm` of each length that varies.
    targets: list[dict[str, Any]] = field(default_factory=list)
    #: The least `margin` on a grid of `width_nm` by `thickness_nm`.
    margin_map: dict[str, Any] = field(default_factory=dict)

    def remarks(self) -> list[str]:
        """Return a sentence on the target that costs the most chips, if any costs 0.1 %."""
        worst = max(self.targets, key=lambda each: each["share_missed"], default=None)
        if worst is None or worst["share_missed"] < 0.001:
            return []
        percent = 100 * worst["share_missed"]
        return [f"The target that fails most often is {worst['target']}: {percent:.1f} % of chips."]

    def sensitivity_rows(self) -> Iterator[list[str]]:
        """Yield a table's heading, and then each target's change per nanometre of each length."""
        heading = ["target"]
        for variable in self.targets[0]["per_nm"]:
            length = variable.replace("_nm", "").replace("_", " ")
            heading.append(f"per nm of {length}")
        yield heading
        for target in self.targets:
            slopes = [f"{slope:+.2g} {target['unit']}" for slope in target["per_nm"].values()]
            yield [target["target"], *slopes]


@dataclass(frozen=True)
class Assessment:
    """A final design's verdict, with the scores and the curves behind it."""

    verdict: Verdict
    #: Under every condition, by the names of their columns. The verdict's figures are among them.
    metrics: dict[str, float]
    #: Reasons to doubt the metrics.
    warnings: list[str]
    #: The spectrum of the binarized design as drawn, by the finest solve.
    traces: list[Trace]
    #: None if the design was solved at one corner only.
    tolerance: Tolerance | None = None
    #: As `Problem.details` gives them.
    details: dict[str, Any] = field(default_factory=dict)

    def as_json(self) -> dict[str, Any]:
        """Return what a design file keeps. The metrics and warnings go into the trials table."""
        stored = self.details | self.verdict.as_json()
        stored["spectrum"] = [trace_json(trace) for trace in self.traces]
        if self.tolerance:
            stored["tolerance"] = asdict(self.tolerance)
        return stored

    @classmethod
    def of_json(
        cls, stored: Mapping[str, Any], metrics: dict[str, float], warnings: list[str]
    ) -> Self:
        """Rebuild an assessment from its two stored parts.

        Args:
            stored: What `as_json` returned.
            metrics: The trial's metrics, from the trials table.
            warnings: The trial's warnings, from the same table.
        """
        verdict = Verdict.of_json(stored)
        traces = [_trace_of_json(trace) for trace in stored["spectrum"]]
        tolerance = None
        if "tolerance" in stored:
            tolerance = Tolerance(**stored["tolerance"])
        known_keys = {*verdict.as_json(), *_OWN_KEYS}
        details = {key: value for key, value in stored.items() if key not in known_keys}
        return cls(verdict, metrics, warnings, traces, tolerance, details)


def trace_json(trace: Trace) -> dict[str, Any]:
    """Return a trace's label and arrays as plain JSON values."""
    return {name: np.asarray(value).tolist() for name, value in asdict(trace).items()}


def _trace_of_json(stored: Mapping[str, Any]) -> Trace:
    array_names = [each.name for each in fields(Trace) if each.name != "label"]
    arrays = [np.array(stored[name]) for name in array_names]
    return Trace(stored["label"], *arrays)
