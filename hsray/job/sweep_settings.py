"""The settings that say how a sweep runs. None of them is part of a trial's id."""

import re
import unicodedata
from typing import Any

from pydantic import Field, field_validator

from hsray.support.validation import Settings

MOST_TRIALS = 1_000_000
_MOST_NAME_BYTES = 200
_UNFIT_FOR_A_FOLDER = re.compile(r"[/\\\x00-\x1f\x7f-\x9f]")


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


class StageSettings(Settings):
    """A stage also takes any setting of the problem or the run, in place of that above `stages`."""

    keep: int = Field(1, ge=1)
    """How many of the best trials of the stage before go on."""
    per_cell: bool = False
    """Keep that many in each cell, and not overall."""
    unless_met: bool = False
    """End the job here if the verdict on the best trial of the stage before is `met`."""


class Budget(Settings):
    """What a job may spend. hsray then chooses every setting that the job leaves out."""

    core_minutes: float = Field(gt=0, le=1e6)
    """CPU time, summed over all cores. hsray counts it from the solves, and reads no clock."""


class EarlyStopping(Settings):
    """Asynchronous successive halving (ASHA) within each cell. `true` takes the defaults."""

    grace_steps: int = Field(20, ge=1)
    """The step of the first comparison."""
    reduction: int = Field(3, ge=2)
    """One trial in this many passes a comparison; the next comes at this many times the step."""


class SweepSettings(Settings):
    """The settings of a sweep as a whole, which the grid cannot vary."""

    name: str | None = None
    """Names the results folder and the MLflow experiment. By default the job file's name."""
    seeds: int | list[int] = 1
    """A count, for the seeds 0, 1, 2 and so on, or a list. Each seed runs in every cell."""
    budget: Budget | None = None
    """Let hsray choose the starts, the stages and the seeds."""
    resources: Resources = Resources()
    """What each trial may use."""
    early_stopping: EarlyStopping | None = None
    """Stop the trials that lag behind the others in their cell. Off by default."""

    @field_validator("name", mode="before")
    @classmethod
    def _fit_for_a_folder(cls, name: Any) -> Any:
        """Return the name as text, and refuse one that cannot name a folder."""
        if type(name) in (int, float):
            return str(name)
        if isinstance(name, str):
            # macOS stores an accent apart from its letter; the name must still find its folder.
            name = unicodedata.normalize("NFC", name).replace("\xa0", " ").strip()
            if not name.strip(".") or _UNFIT_FOR_A_FOLDER.search(name):
                raise ValueError("should be fit to name a folder: no slash or control character")
            if len(name.encode()) > _MOST_NAME_BYTES:
                raise ValueError(f"should be at most {_MOST_NAME_BYTES} bytes long")
        return name

    @field_validator("seeds", mode="before")
    @classmethod
    def _count_or_list(cls, seeds: Any) -> Any:
        """Return a count of seeds, or a list with each seed once."""
        if isinstance(seeds, str) and seeds.strip().isdecimal():
            seeds = int(seeds)
        if _is_whole_number(seeds, least=1):
            return seeds
        is_filled_list = isinstance(seeds, list) and len(seeds) > 0
        if is_filled_list and all(_is_whole_number(seed, least=0) for seed in seeds):
            return list(dict.fromkeys(seeds))
        raise ValueError("should be a count of 1 or more, or a list of whole numbers from 0 up")

    @field_validator("early_stopping", mode="before")
    @classmethod
    def _as_switch(cls, value: Any) -> Any:
        """Take `true` for the defaults, and `false` for no early stopping."""
        if value is True:
            return {}
        if value is False:
            return None
        return value


def _is_whole_number(value: Any, least: int) -> bool:
    """Return whether a value is a whole number from `least` up that fits 64 bits, like 7 or 7.0."""
    return type(value) in (int, float) and least <= value < 2**63 and value == int(value)
