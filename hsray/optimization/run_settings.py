"""The settings of one run."""

from collections.abc import Mapping
from typing import Any, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from hsray.formats.layouts.drawing import LayerChoice
from hsray.formats.layouts.layers import parse_layer
from hsray.problems.problem_settings import ProblemSettings
from hsray.problems.roles.optimizable import CrudeShape
from hsray.process.drc import DesignRule
from hsray.support.validation import Settings, validate

#: The keys that together state a run's design rule.
RULE_KEYS = ("min_feature_nm", "outline", "tidy")
# These are tuned together, so a job that sets one takes no default of its problem for the others.
_METHOD_KEYS = ("projection", "beta", "ramp", "grow", "optimizer")
#: Each is true, false, or a mapping of its own settings.
SWITCH_KEYS = ("ramp", "grow", "outline", "correction", "tidy")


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


class TidySettings(Settings):
    """Makes islands, holes and ripples cost something. `true` takes the defaults."""

    edge_cost: float = Field(0.02, ge=0)
    """What each micrometre of edge adds to the loss."""
    one_piece: bool = False
    """Allow no island, and join all guides."""
    no_holes: bool = False
    """Allow no hole."""


class CorrectionSettings(Settings):
    """Ends a run on its own response plus the fine model's residual. `true` takes the defaults."""

    rounds: int = Field(3, ge=0, le=1000)
    """How often that residual is measured, each time by one solve of the fine model."""
    fraction: float = Field(0.6, gt=0, le=1)
    """The share of the steps that the rounds take."""


class StartSettings(Settings):
    """A design to start from, in place of a random latent. A file name alone will do."""

    shape: CrudeShape | Literal["noise"] | None = None
    """A crude device between the ports, whose proportions the seed draws: a routed `guide`, a
    `multimode` section or a `taper`; or under a fibre, a `bragg` grating. `noise` is the random
    latent."""
    design: str | None = None
    """A design file."""
    sweep: str | None = None
    """The results folder of an earlier sweep."""
    trial: str | None = None
    """A trial id in that sweep. By default its best trial."""
    layer: str | int | None = None
    """The layer to read from a layout that has several, like 2/0."""
    cell: str | None = None
    """The cell to read from a layout that has several."""
    array: str | None = None
    """The array or the sheet to read from a file that has several."""
    noise: float = Field(0.1, ge=0)
    """Size of the seeded noise, relative to the design's latent."""

    @property
    def layer_choice(self) -> LayerChoice:
        """The layer and the cell to read from a layout, with the keys that a message names."""
        layer = None
        if self.layer is not None:
            layer = parse_layer(self.layer, "layer")
        return LayerChoice(layer, "start.layer", cell=self.cell, cell_option="start.cell")

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.design is not None and self.sweep is not None:
            raise ValueError("give either 'design' or 'sweep', not both.")
        if self.shape is not None and (self.design or self.sweep):
            raise ValueError("give either 'shape' or a design to read, not both.")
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
    tidy: TidySettings | None = None
    """Leave out the islands, holes and ripples that do little. Off by default."""
    correction: CorrectionSettings | None = None
    """End by optimizing the re-scored figures. By default, only a run with `outline` does."""
    etch_nm: float = Field(10, gt=0)
    """How far an over-etch or an under-etch moves every edge."""
    robust: bool | Literal["smooth", "corners"] = False
    """Optimize the worst of the over-etched, nominal and under-etched design. `smooth` follows a
    blend of the three that has no kink where two of them tie. `corners` optimizes the worst of
    the process's corners, or else of those at two deviations of its variation."""
    corner: dict[str, float | dict[str, float]] | Literal["random"] | None = None
    """Do not optimize, but score `start` as it is, at this corner: like `{width_nm: -20}`. With
    `random`, each seed draws a corner from the process's variation."""
    device: str = Field("cpu", pattern=r"^(cpu|cuda(:\d+)?)$")
    """The torch device that holds the tensors: cpu, cuda or cuda:N."""

    @property
    def rule(self) -> DesignRule | None:
        """The rule that `min_feature_nm` and `outline` state together, or None if there is none."""
        if self.min_feature_nm is None:
            return None
        outline = self.outline or OutlineSettings()
        width_nm = outline.width_nm or self.min_feature_nm
        spacing_nm = outline.spacing_nm or self.min_feature_nm
        has_outline = self.outline is not None
        return DesignRule(width_nm, spacing_nm, outline.area_nm2, is_for_outline=has_outline)

    @field_validator("optimizer", mode="before")
    @classmethod
    def _optimizer_by_name(cls, value: Any) -> Any:
        if isinstance(value, str):
            return {"name": value}
        return value

    @field_validator(*SWITCH_KEYS, mode="before")
    @classmethod
    def _as_switch(cls, value: Any, info: ValidationInfo) -> Any:
        """Read `true` as a switch's default settings, and `false` as off."""
        if value is True:
            return {}
        if value is not False:
            return value
        if info.field_name == "correction":
            # With an outline, to leave the correction out is not to turn it off.
            return {"rounds": 0}
        return None

    @field_validator("start", mode="before")
    @classmethod
    def _start_by_file(cls, value: Any) -> Any:
        if isinstance(value, str):
            return {"design": value}
        return value


def run_settings(problem: ProblemSettings, values: Mapping[str, Any]) -> RunSettings:
    """Validate a user's run settings, with the problem's defaults filled in.

    Args:
        problem: The settings of the problem that is to be optimized.
        values: The run settings that the user gave, by key.

    Raises:
        InputError: If a key is unknown, or a value is not allowed.
    """
    return validate(RunSettings, with_defaults(problem, values))


def with_defaults(problem: ProblemSettings | None, values: Mapping[str, Any]) -> dict[str, Any]:
    """Fill in the problem's own defaults beneath a user's run settings.

    Args:
        problem: The problem's settings. With None, there are no such defaults.
        values: The run settings that the user gave, by key.

    Returns:
        The merged settings, not yet validated. A run with `corner` optimizes nothing, so its
        only default is `steps: 0`.
    """
    if values.get("corner") is not None:
        return {"steps": 0, **values}

    defaults: dict[str, Any] = {}
    if problem is not None:
        defaults |= problem.run_defaults()
        chooses_method = any(key in values for key in _METHOD_KEYS)
        # A problem's method may begin gray, which would erase a start.
        if not chooses_method and not values.get("start"):
            defaults |= problem.METHOD_DEFAULTS

    turns_rule_off = "min_feature_nm" in values and values["min_feature_nm"] is None
    if turns_rule_off:
        # To leave a process's rule out of a stage is to leave out its outline too.
        defaults.pop("outline", None)

    merged = {**defaults, **values}
    # A step size alone must not undo the problem's choice of optimizer.
    if "optimizer" in defaults and isinstance(values.get("optimizer"), Mapping):
        merged["optimizer"] = {"name": defaults["optimizer"], **values["optimizer"]}
    return merged
