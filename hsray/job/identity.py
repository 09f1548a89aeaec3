"""What a trial's id hashes: its resolved settings, and the revision of the algorithms.

So two trials with one id have the same numbers, however their jobs spelled the settings.
"""

import hashlib
import json
from typing import Any

import numpy as np
from pydantic_core import to_jsonable_python

from hsray.geometry.design import Design
from hsray.optimization.run_settings import RunSettings
from hsray.problems.problem_settings import ProblemSettings
from hsray.problems.user_problem import UserSettings
from hsray.support.revision import ALGORITHM_REVISION
from hsray.support.validation import Settings

# A limit, which decides whether there is a result and never which; a credit; a wording; a drawing.
_NEVER_HASHED = ("max_periods", "source", "term", "layout")
# These say where a start design was found. Its content is hashed in their place.
_START_FILE_KEYS = ("design", "sweep", "trial", "layer", "cell", "array")


def fingerprint(
    problem: ProblemSettings,
    run: RunSettings,
    start_design: Design | None,
    parent: str | None = None,
) -> str:
    """Return the hash of a cell, with the contents of its files in place of their paths.

    Args:
        problem: The problem's settings, with every derived default filled in.
        run: The run's settings. The seed is left out.
        start_design: The design that `run.start` names, if it names one.
        parent: The fingerprint of the cell of the stage before, if there is one.
    """
    settings = _deciding_values(run)
    del settings["seed"]
    settings["problem"] = _deciding_values(problem)
    if isinstance(problem, UserSettings):
        settings["problem"] |= {
            "name": problem.name.rpartition(":")[2],
            "source_sha256": problem.source_sha256,
            # As text, since to the function 1 is not 1.0, and None is not the default.
            "options": json.dumps(problem.options, sort_keys=True),
        }
    if start_design is not None:
        pixels = np.ascontiguousarray(start_design.pixels(), dtype="<f8")
        settings["start"] |= dict.fromkeys(_START_FILE_KEYS)
        settings["start"]["design"] = hashlib.sha256(pixels.tobytes()).hexdigest()
    settings["parent"] = parent
    settings["algorithm_revision"] = ALGORITHM_REVISION
    text = json.dumps(_canonical(settings), sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(text.encode()).hexdigest()


def _deciding_values(value: Any) -> Any:
    """Return settings as plain JSON values, without the keys that decide no result."""
    if isinstance(value, tuple):
        return [_deciding_values(item) for item in value]
    if isinstance(value, dict):
        return {key: _deciding_values(item) for key, item in value.items()}
    if isinstance(value, Settings):
        return {key: _deciding_values(item) for key, item in value if key not in _NEVER_HASHED}
    return to_jsonable_python(value)


def _canonical(value: Any) -> Any:
    """Return JSON values without the keys that are None, and with 1.0 as 1."""
    if isinstance(value, dict):
        return {key: _canonical(item) for key, item in value.items() if item is not None}
    if isinstance(value, list):
        return [_canonical(item) for item in value]
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return value
