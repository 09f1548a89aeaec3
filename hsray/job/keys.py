"""Which keys a job takes where, and what to say of one that is out of place."""

from collections.abc import Iterable, Iterator

from hsray.job.sweep_settings import Budget, Resources, SweepSettings
from hsray.optimization.run_settings import (
    OptimizerSettings,
    RunSettings,
    StartSettings,
    TidySettings,
)
from hsray.problems.registry import BUILT_IN_NAMES, settings_model
from hsray.problems.user_problem import UserSettings
from hsray.support.validation import Settings, suggest

#: The settings of a cell, which a grid, a search or a stage may vary.
CELL_KEYS = ["problem", *(key for key in RunSettings.model_fields if key != "seed")]
#: These say which cells there are. They are taken as they stand, since the dotted names within
#: them are relative to the job.
STUDY_KEYS = ["grid", "search", "stages"]
#: All that may stand at the top of a job.
JOB_KEYS = [*CELL_KEYS, *SweepSettings.model_fields, *STUDY_KEYS]


def key_errors(keys: Iterable[str], allowed: list[str], holder: str = "the grid") -> Iterator[str]:
    """Yield an error, with advice, for each key that is unknown or out of place.

    Args:
        keys: Dotted names. Only the first name of each is checked.
        allowed: The keys that may stand here.
        holder: What the message calls the part of the job that has them, like "a stage".
    """
    for dotted_name in keys:
        key = dotted_name.partition(".")[0]
        if key == "seed":
            yield "seed: a job takes 'seeds', above the grid: a count, or a list."
        elif key in allowed:
            continue
        elif key in JOB_KEYS:
            yield f"{key}: {holder} cannot vary it. Allowed: {', '.join(allowed)}."
        elif ":" in key:
            yield f"{key}: unknown key. Put a space after the colon."
        elif parent := _parent_of(key):
            yield f"{key}: unknown key. Did you mean '{parent}.{key}'?"
        else:
            yield f"{key}: unknown key. {suggest(key, allowed)}"


def _parent_of(key: str) -> str | None:
    """Return the key of the mapping in which a misplaced key belongs, or None if none has it."""
    models: list[tuple[str, type[Settings]]] = [
        ("optimizer", OptimizerSettings),
        ("resources", Resources),
        ("budget", Budget),
        ("tidy", TidySettings),
        ("start", StartSettings),
        ("problem", UserSettings),
        *(("problem", settings_model(name)) for name in BUILT_IN_NAMES),
    ]
    for parent, model in models:
        if key in model.model_fields:
            return parent
    return None
