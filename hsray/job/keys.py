"""Which keys a job takes where, and what to say of one that is out of place."""

from collections.abc import Iterable, Iterator

from hsray.job.service import Budget, Resources, SweepSettings
from hsray.optimization.run_settings import (
    OptimizerSettings,
    RunSettings,
    StartSettings,
    TidySettings,
)
from hsray.problems.registry import BUILT_IN_NAMES, settings_model
from hsray.problems.user_problem import UserSettings
from hsray.support.validation import Settings, suggest

CELL_KEYS = ["problem", *(key for key in RunSettings.model_fields if key != "seed")]
#: Taken as they stand: dotted names within them are relative to the job.
STUDY_KEYS = ["grid", "search", "stages"]
JOB_KEYS = [*CELL_KEYS, *SweepSettings.model_fields, *STUDY_KEYS]


def key_errors(keys: Iterable[str], allowed: list[str], holder: str = "the grid") -> Iterator[str]:
    for key in (key.partition(".")[0] for key in keys):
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
    """The mapping in which a misplaced key belongs."""
    models: list[tuple[str, type[Settings]]] = [
        ("optimizer", OptimizerSettings),
        ("resources", Resources),
        ("budget", Budget),
        ("tidy", TidySettings),
        ("start", StartSettings),
        ("problem", UserSettings),
        *(("problem", settings_model(name)) for name in BUILT_IN_NAMES),
    ]
    return next((parent for parent, model in models if key in model.model_fields), None)
