"""The settings of one run."""

from collections.abc import Mapping
from typing import Any, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from hsray.fabrication.drc import DesignRule
from hsray.problems.base import ProblemSettings
from hsray.settings import Settings, validate

RULE_KEYS = ("min_feature_nm", "outline")
#: Each is true, false, or a mapping of its own settings.
SWITCH_KEYS = ("ramp", "grow", "outline", "correction")


class OptimizerSettings(Settings):
    """How the latent follows the gradient. A name alone will do."""

    name: Literal["adam", "sgd", "lbfgs"] = "adam"
    """The optimizer."""
    lr: float | None = Field(None, gt=0)
    """Step size. By default it follows from the optimizer, beta and sigma."""


class RampSettings(Settings):
    """Raises beta geometrically over the end of the run. `true` takes the defaults."""

    factor: float = Field(30, ge=1)
    """Beta at the last step, over beta at the first."""
    fraction: float = Field(0.4, gt=0, le=1)
    """The share of the steps that the ramp takes."""


class GrowSettings(Settings):
    """Raises the sphere's radius evenly to that of binary designs. `true` takes the defaults."""

    start: float = Field(0.05, gt=0, le=1)
    """The radius at step 0, over the full one. A small sphere holds only gray designs."""
    fraction: float = Field(0.4, gt=0, le=1)
    """The share of the steps that the growth takes."""


class OutlineSettings(Settings):
    """A foundry's rule, where it says more than `min_feature_nm`. `true` takes the defaults."""

    width_nm: float | None = Field(None, gt=0)
    """The narrowest line. By default `min_feature_nm`."""
    spacing_nm: float | None = Field(None, gt=0)
    """The narrowest gap. By default `min_feature_nm`."""
    area_nm2: float | None = Field(None, gt=0)
    """The least area of an island or a hole. By default the square of its width or spacing."""


class CorrectionSettings(Settings):
    """Ends a run on its own response plus the twin's difference. `true` takes the defaults."""

    rounds: int = Field(3, ge=0, le=1000)
    """How often that difference is measured, each time by one solve of the twin."""
    fraction: float = Field(0.6, gt=0, le=1)
    """The share of the steps that the rounds take."""


class StartSettings(Settings):
    """A design to start from, in place of a random latent. A file name alone will do."""

    design: str | None = None
    """A design file."""
    sweep: str | None = None
    """The results folder of an earlier sweep."""
    trial: str | None = None
    """A trial id in that sweep. By default its best trial."""
    layer: str | int | None = None
    """The layer to read from a layout that has several, like 2/0."""
    array: str | None = None
    """The array or the sheet to read from a file that has several."""
    noise: float = Field(0.1, ge=0)
    """Size of the seeded noise, relative to the design's latent."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.design is not None and self.sweep is not None:
            raise ValueError("give either 'design' or 'sweep', not both.")
        if self.trial is not None and self.sweep is None:
            raise ValueError("'trial' needs 'sweep', the results folder that holds it.")
        return self


class RunSettings(Settings):
    """All that decides a run, but for the problem."""

    projection: Literal["hypersphere", "hypercube", "filter_project"] = "hypersphere"
    """The map from the blurred latent to the design."""
    beta: float = Field(100, gt=0)
    """Sharpness of the projection."""
    sigma: float = Field(5, ge=0, le=1000)
    """Standard deviation of the blur, in pixels. 0 skips it."""
    optimizer: OptimizerSettings = OptimizerSettings()
    """How the latent follows the gradient."""
    steps: int = Field(200, ge=0, le=1_000_000)
    """Number of updates."""
    seed: int = Field(0, ge=0, lt=2**63)
    """Seed of the random start."""
    ramp: RampSettings | None = None
    """Raise beta over the end of the run. Off by default."""
    grow: GrowSettings | None = None
    """Start gray, on a small hypersphere. Off by default."""
    start: StartSettings | None = None
    """A design to start from."""
    min_feature_nm: float | None = Field(None, gt=0)
    """End on a binary design with no narrower line or gap than this."""
    outline: OutlineSettings | None = None
    """End on smooth polygons that pass a foundry's check of `min_feature_nm`. Off by default."""
    correction: CorrectionSettings | None = None
    """End by optimizing the re-scored figures. By default, only a run with `outline` does."""
    etch_nm: float = Field(10, gt=0)
    """How far an over-etch or an under-etch moves every edge."""
    robust: bool | Literal["smooth"] = False
    """Optimize the worst of the over-etched, nominal and under-etched design. `smooth` follows a
    blend of the three that has no kink where two of them tie."""
    device: str = Field("cpu", pattern=r"^(cpu|cuda(:\d+)?)$")
    """The torch device that holds the tensors: cpu, cuda or cuda:N."""

    @property
    def rule(self) -> DesignRule | None:
        """What a foundry would check."""
        if self.min_feature_nm is None:
            return None
        own = self.outline or OutlineSettings()
        width_nm, spacing_nm = (nm or self.min_feature_nm for nm in (own.width_nm, own.spacing_nm))
        return DesignRule(width_nm, spacing_nm, own.area_nm2)

    @field_validator("optimizer", mode="before")
    @classmethod
    def _optimizer_by_name(cls, value: Any) -> Any:
        return {"name": value} if isinstance(value, str) else value

    @field_validator(*SWITCH_KEYS, mode="before")
    @classmethod
    def _as_switch(cls, value: Any, info: ValidationInfo) -> Any:
        # With an outline, to leave the correction out is not to turn it off.
        off = {"rounds": 0} if info.field_name == "correction" else None
        return ({} if value else off) if isinstance(value, bool) else value

    @field_validator("start", mode="before")
    @classmethod
    def _start_by_file(cls, value: Any) -> Any:
        return {"design": value} if isinstance(value, str) else value


def run_settings(problem: ProblemSettings, values: Mapping[str, Any]) -> RunSettings:
    return validate(RunSettings, with_defaults(problem, values))


def with_defaults(problem: ProblemSettings | None, values: Mapping[str, Any]) -> dict[str, Any]:
    """The user's `values`, with the problem's own defaults beneath them."""
    defaults = problem.run_defaults() if problem else {}
    merged = {**defaults, **values}
    # A step size alone must not undo the problem's choice of optimizer.
    if "optimizer" in defaults and isinstance(values.get("optimizer"), Mapping):
        merged["optimizer"] = {"name": defaults["optimizer"], **values["optimizer"]}
    return merged


def rule_in(values: Mapping[str, Any]) -> DesignRule | None:
    """The rule that a job's settings give, whatever else they hold."""
    given = {key: values[key] for key in RULE_KEYS if key in values}
    return validate(RunSettings, given).rule
