"""The settings that say how a sweep runs. None of them is part of a trial's id."""

from pydantic import Field

from hsray.settings import Settings


class Resources(Settings):
    """What a sweep asks Ray for."""

    cpus: int = Field(1, ge=1, le=1024)
    """Cores, and so threads, for each trial."""
    memory_gb: float | None = Field(None, gt=0, le=100_000)
    """Memory for each trial. By default the problem's own estimate."""
    gpus: float | None = Field(None, ge=0, le=1)
    """The share of a GPU for each trial. By default 1 if `device` is cuda, else 0."""
    max_concurrent: int | None = Field(None, ge=1)
    """The most trials that run at once. By default all that cores and memory allow."""


class EarlyStopping(Settings):
    """Asynchronous successive halving (ASHA) within each cell. `true` takes the defaults."""

    grace_steps: int = Field(20, ge=1)
    """The step of the first comparison."""
    reduction: int = Field(3, ge=2)
    """One trial in this many passes a comparison; the next comes at this many times the step."""
