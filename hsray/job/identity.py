"""What a trial's id hashes: all that decides its result, and nothing that a release would change.

The keys of format 1 are always hashed. Any later key is hashed only away from its default, so
adding a setting changes no id. A default that is derived from other settings is hashed as the
declared one, so deriving it better changes no id either: `revision` tells such results apart.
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
from hsray.support.validation import Settings

# By each class's `id_tag`. Never edit this table.
_FORMAT_1_KEYS = {
    "run": "projection beta sigma optimizer steps ramp start min_feature_nm etch_nm robust device",
    "optimizer": "name lr",
    "ramp": "factor fraction",
    "start": "design sweep trial noise",
    "toy": "name size target",
    "user": "name shape options files rank_by maximize periodic symmetry pixel_nm",
    "waveguide": "name size_nm ports wavelengths_nm windows objective grid_nm "
    "core_permittivity cladding_permittivity symmetry fixed_border fixed solver guide_length_nm "
    "padding_nm mode_padding_nm source_offset_nm monitor_offset_nm pml_cells",
    "port": "side width_nm offset_nm mode",
    "window": "port min max from_nm below_nm",
    "fixed": "x_nm y_nm value",
    "grating": "name period_nm wavelength_nm thickness_nm n_material n_gap n_incident "
    "n_exit polarization pixels target_orders symmetry terms formulation rescore_terms loss "
    "efficiency_weight",
}

# A limit, which decides whether there is a result and never which; a credit; a wording; a drawing.
_NEVER_HASHED = ("max_periods", "source", "term", "layout")
# Its derived default moves results too far to pass for the declared one.
_HASHED_BY_VALUE = ("cell_nm",)


def fingerprint(
    problem: ProblemSettings,
    run: RunSettings,
    start_design: Design | None,
    parent: str | None = None,
) -> str:
    """A hash of a cell, with files' contents in place of their paths. `parent` is such a hash."""
    settings = {"problem": _hashed(problem), **_hashed(run.model_copy(update={"seed": 0}))}
    if isinstance(problem, UserSettings):
        settings["problem"] |= {
            "name": problem.name.rpartition(":")[2],
            "source_sha256": problem.source_sha256,
            # As text, since to the function 1 is not 1.0, and None is not the default.
            "options": json.dumps(problem.options, sort_keys=True),
        }
    if start_design is not None:
        pixels = np.ascontiguousarray(start_design.pixels(), dtype="<f8")
        digest = hashlib.sha256(pixels.tobytes()).hexdigest()
        settings["start"] |= {
            "design": digest,
            "sweep": None,
            "trial": None,
            "layer": None,
            "cell": None,
            "array": None,
        }
    settings["parent"] = parent
    text = json.dumps(_canonical(settings), sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(text.encode()).hexdigest()


def _hashed(value: Any) -> Any:
    if isinstance(value, tuple):
        return [_hashed(item) for item in value]
    if isinstance(value, dict):
        return {key: _hashed(item) for key, item in value.items()}
    if not isinstance(value, Settings):
        return to_jsonable_python(value)
    always = _FORMAT_1_KEYS[value.id_tag].split() if value.id_tag else []
    derived = value.derived_defaults if isinstance(value, ProblemSettings) else {}
    hashed = {}
    for key, field in type(value).model_fields.items():
        own = _hashed(getattr(value, key))
        declared = (
            None if field.is_required() else _hashed(field.get_default(call_default_factory=True))
        )
        is_derived = key in derived and key not in _HASHED_BY_VALUE
        default = _hashed(derived[key]) if is_derived else declared
        if key in _NEVER_HASHED:
            continue
        if key not in always:
            hashed[key] = None if own == default else [own]
        elif key not in value.model_fields_set:
            hashed[key] = declared if key in derived else own
        else:
            # The declared default, asked for where another would be derived, is another trial.
            hashed[key] = [own] if own == declared != default else own
    return hashed


def _canonical(value: Any) -> Any:
    """Without None, and with 1.0 as 1."""
    if isinstance(value, dict):
        return {key: _canonical(item) for key, item in value.items() if item is not None}
    if isinstance(value, list):
        return [_canonical(item) for item in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value
