"""The settings that a budget job takes from its device's band, rule, ports and targets."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from hsray.errors import InputError
from hsray.optimization.edges.level_set import cuts_for
from hsray.problems.waveguide.description import Device
from hsray.problems.waveguide.feasibility import suits_its_symmetry
from hsray.problems.waveguide.waveguide_settings import model_of
from hsray.problems.waveguide.windows import sorts_wavelengths

#: The device with some of its keys changed. It raises an InputError if that is no device.
Variant = Callable[[Mapping[str, Any]], Device]

# In wavelengths in the core: the rule where none is given, and the least blur.
_USUAL_RULE, _LEAST_BLUR = 1 / 4.4, 0.16
_BLUR_RULES = 0.7
# A wavelength in the core gets at most the first count of cells, and early on the second.
_CELLS_PER_WAVELENGTH, _EARLY_CELLS_PER_WAVELENGTH = 12, 8.6
# In a cross-section, the early cells over the usual ones.
_EARLY_TEETH_CELLS = 1.3
# A filter works by many edges together, which take long to find and must cost little.
_FILTER_RACE_STEPS, _FILTER_EDGE_COST = 400, 0.003
_GRIDS_NM = (50, 40, 30, 25, 20, 15, 12.5, 10, 7.5, 6.25, 5, 2.5)
# The most that saves work comes first.
_SYMMETRIES = ("fourfold", "mirror_xy", "mirror_y", "mirror_x", "diagonal", "centro")


@dataclass(frozen=True)
class Recipe:
    """A staged job without its counts. Each part holds settings by their dotted names."""

    shared: dict[str, Any]
    #: The entries of the grid.
    starts: list[dict[str, Any]]
    #: The first stage, on pixels; the second, on outlines; and each later one, which re-scores.
    race: dict[str, Any]
    outline: dict[str, Any]
    polish: dict[str, Any]
    #: What changes in a polish that follows a miss. `targets` leads from afar, but it is a mean
    #: over the band; `windows` lowers the worst shortfall, which is what is then left.
    after_a_miss: dict[str, Any] = field(default_factory=lambda: {"problem.objective": "windows"})


def recipe_for(variant: Variant, given: Mapping[str, Any]) -> Recipe:
    """`given` holds the user's own settings, by their dotted names."""
    device = variant({})
    shortest_nm = min(device.wavelengths_nm)
    core_nm = shortest_nm / math.sqrt(device.permittivities(shortest_nm)[0])
    process_rule_nm = device.run_defaults().get("min_feature_nm")
    rule_nm = given.get("min_feature_nm") or process_rule_nm or round(_USUAL_RULE * core_nm, -1)
    if not isinstance(rule_nm, int | float) or rule_nm <= 0:
        raise InputError(f"min_feature_nm: should be a length above 0; got {rule_nm!r:.80}.")

    shared: dict[str, Any] = {"problem.objective": "targets"}
    # The early stages run on coarse cells, and are not scored again.
    early: dict[str, Any] = {"problem.rescore": False}
    if not process_rule_nm:
        shared |= {"min_feature_nm": rule_nm, "outline": True}
    if device.process and (limits := device.process.design_limits) and limits.by_variable:
        shared["robust"] = "corners"
        # The early stages are judged at the corners alone, as a yield takes further solves.
        early |= {"problem.process.variation": None}
        if not device.process.corners:
            early["problem.process.corners"] = limits.model_dump(exclude_defaults=True)
    race: dict[str, Any] = {"problem.refine_band": False, "steps": 120}
    if len(device.wavelengths_nm) > 1:
        race["problem.whole_band"] = False
    noise: dict[str, Any] = {"start.shape": "noise"}
    kinds = [*device.crude_shapes]
    if len({(port.guide.axis, port.guide.offset_nm) for port in device.ports}) == 1:
        # Between guides in one line, a taper is hardly more than the plain guide.
        kinds = [kind for kind in kinds if kind != "taper"]
    shapes: dict[str, Any] = {"start.shape": kinds}
    if device.IS_A_LINE:
        # Teeth cost no more than pixels, so they race too.
        early["problem.cell_nm"] = math.floor(_EARLY_TEETH_CELLS * device.cell_nm)
        return Recipe(shared, [noise, shapes], early | race, early | {"steps": 60}, {"steps": 40})

    problem: dict[str, Any] = {}
    coarsest_grid_nm = device.grid_nm * 2
    if model_of(device).cell_key == "cell_nm":
        cell_nm = max(device.cell_nm, math.floor(core_nm / _CELLS_PER_WAVELENGTH))
        problem |= {"cell_nm": cell_nm, "accuracy": "search"}
        early["problem.cell_nm"] = max(cell_nm, math.floor(core_nm / _EARLY_CELLS_PER_WAVELENGTH))
        coarsest_grid_nm = cell_nm / 2
    problem["grid_nm"] = given.get("problem.grid_nm") or _grid_nm(
        variant, rule_nm, coarsest_grid_nm
    )
    problem["symmetry"] = _symmetry(variant, problem["grid_nm"])

    blur_nm = max(_BLUR_RULES * rule_nm, _LEAST_BLUR * core_nm)
    shared |= _of_the_problem(problem) | {"sigma": round(blur_nm / problem["grid_nm"], 1)}
    shared["beta"] = 3
    race |= {"min_feature_nm": None, "outline": False, "optimizer.lr": 0.3}
    race |= {"ramp.factor": 60, "ramp.fraction": 0.6, "grow.fraction": 0.6}
    if device.fibre is not None:
        # Only edges send light up to a fibre, so there they must cost nothing.
        shared["tidy"] = False
    elif sorts_wavelengths(device):
        race["steps"] = _FILTER_RACE_STEPS
        shared["tidy.edge_cost"] = _FILTER_EDGE_COST
    else:
        shared["tidy"] = True
    starts = [noise | {"grow.start": 0.03}, shapes | {"grow.start": 0.7}]
    outline, polish = early | {"steps": 60}, {"steps": 40}
    if given.get("problem.accuracy", problem.get("accuracy")) == "search":
        outline["correction.rounds"], polish["correction.rounds"] = 0, 2
    return Recipe(shared, starts, early | race, outline, polish)


def _grid_nm(variant: Variant, rule_nm: float, coarsest_nm: float) -> float:
    """Of those that fit the device's lengths, the one on which an outline has the fewest pixels."""
    fitting = []
    for grid_nm in (nm for nm in _GRIDS_NM if nm <= coarsest_nm):
        try:
            if not any(variant({"grid_nm": grid_nm}).run_errors()):
                fitting.append(grid_nm)
        except InputError:
            continue
    if not fitting:
        return variant({}).grid_nm
    return max(reversed(fitting), key=lambda nm: nm / cuts_for(nm, rule_nm))


def _symmetry(variant: Variant, grid_nm: float) -> str:
    own = variant({}).symmetry
    for symmetry in _SYMMETRIES if own == "none" else ():
        try:
            if suits_its_symmetry(model_of(variant({"symmetry": symmetry, "grid_nm": grid_nm}))):
                return symmetry
        except InputError:
            continue
    return own


def _of_the_problem(values: Mapping[str, Any]) -> dict[str, Any]:
    return {f"problem.{key}": value for key, value in values.items()}
