"""The settings that a budget job takes from its device's band, rule, ports and targets."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from hsray.errors import InputError
from hsray.optimization.edges.level_set import pixel_subdivisions
from hsray.problems.waveguide.description import Device
from hsray.problems.waveguide.feasibility import suits_its_symmetry
from hsray.problems.waveguide.waveguide_settings import model_of
from hsray.problems.waveguide.windows import sorts_wavelengths

#: Returns the device with some of its keys changed, or raises an InputError if that is no device.
DeviceWith = Callable[[Mapping[str, Any]], Device]

# The design rule where none is given, in wavelengths in the core.
_USUAL_RULE_WAVELENGTHS = 1 / 4.4
# The blur is the larger of these: a share of the rule, and a share of a wavelength in the core.
_BLUR_RULES = 0.7
_LEAST_BLUR_WAVELENGTHS = 0.16
# The most cells that a wavelength in the core gets: in the end, and in the early stages.
_CELLS_PER_WAVELENGTH = 12
_EARLY_CELLS_PER_WAVELENGTH = 8.6
# In a cross-section, the size of the early stages' cells over that of the usual ones.
_EARLY_TEETH_CELL_FACTOR = 1.3

_RACE_STEPS = 120
_OUTLINE_STEPS = 60
_POLISH_STEPS = 40
# A filter works by many edges together, which take long to find and must cost little.
_FILTER_RACE_STEPS = 400
_FILTER_EDGE_COST = 0.003

# The pixel sizes to choose from.
_GRIDS_NM = (50, 40, 30, 25, 20, 15, 12.5, 10, 7.5, 6.25, 5, 2.5)
# The symmetries to try. The one that saves the most work comes first.
_SYMMETRIES = ("fourfold", "mirror_xy", "mirror_y", "mirror_x", "diagonal", "centro")


@dataclass(frozen=True)
class Recipe:
    """A staged job without its counts. Each part holds settings by their dotted names.

    Attributes:
        shared: What holds in every stage that does not override it.
        starts: The entries of the grid, which give the kinds of start.
        race: The first stage, on pixels.
        outline: The second stage, on outlines.
        polish: Each later stage, which re-scores its designs.
        after_a_miss: What changes in a polish that follows a miss. `targets` leads from afar, but
            it is a mean over the band; `windows` lowers the worst shortfall, which is what is
            then left.
    """

    shared: dict[str, Any]
    starts: list[dict[str, Any]]
    race: dict[str, Any]
    outline: dict[str, Any]
    polish: dict[str, Any]
    after_a_miss: dict[str, Any] = field(default_factory=lambda: {"problem.objective": "windows"})


def recipe_for(device_with: DeviceWith, given: Mapping[str, Any]) -> Recipe:
    """Choose the settings of every stage for a waveguide device.

    Args:
        device_with: Returns the user's device with some keys changed. With none, it is the device.
        given: The user's own settings, by their dotted names. Other choices follow from them.

    Returns:
        The whole recipe. The caller takes out of it what the user has set.
    """
    device = device_with({})
    shortest_nm = min(device.wavelengths_nm)
    core_permittivity, _ = device.permittivities(shortest_nm)
    core_wavelength_nm = shortest_nm / math.sqrt(core_permittivity)
    process_rule_nm = device.run_defaults().get("min_feature_nm")
    usual_rule_nm = round(_USUAL_RULE_WAVELENGTHS * core_wavelength_nm, -1)
    rule_nm = given.get("min_feature_nm") or process_rule_nm or usual_rule_nm
    if not isinstance(rule_nm, int | float) or rule_nm <= 0:
        raise InputError(f"min_feature_nm: should be a length above 0; got {rule_nm!r:.80}.")

    shared: dict[str, Any] = {"problem.objective": "targets"}
    if not process_rule_nm:
        shared |= {"min_feature_nm": rule_nm, "outline": True}

    # The early stages, which are the race and the outline, run on coarse cells and are not
    # scored again.
    early: dict[str, Any] = {"problem.rescore": False}
    process = device.process
    if process and (limits := process.design_limits) and limits.by_variable:
        shared["robust"] = "corners"
        # The early stages are judged at the corners alone, as a yield takes further solves.
        early["problem.process.variation"] = None
        if not process.corners:
            early["problem.process.corners"] = limits.model_dump(exclude_defaults=True)

    race: dict[str, Any] = {"problem.refine_band": False, "steps": _RACE_STEPS}
    if len(device.wavelengths_nm) > 1:
        race["problem.whole_band"] = False
    polish: dict[str, Any] = {"steps": _POLISH_STEPS}
    from_noise: dict[str, Any] = {"start.shape": "noise"}
    from_shapes: dict[str, Any] = {"start.shape": _start_shapes(device)}

    if device.IS_A_LINE:
        # Teeth cost no more than pixels, so they race too.
        early["problem.cell_nm"] = math.floor(_EARLY_TEETH_CELL_FACTOR * device.cell_nm)
        return Recipe(
            shared=shared,
            starts=[from_noise, from_shapes],
            race=early | race,
            outline=early | {"steps": _OUTLINE_STEPS},
            polish=polish,
        )

    # The solver's cells, and the design's pixels.
    coarsest_grid_nm = device.grid_nm * 2
    if model_of(device).cell_key == "cell_nm":
        cell_nm = max(device.cell_nm, math.floor(core_wavelength_nm / _CELLS_PER_WAVELENGTH))
        early_cell_nm = math.floor(core_wavelength_nm / _EARLY_CELLS_PER_WAVELENGTH)
        shared["problem.cell_nm"] = cell_nm
        shared["problem.accuracy"] = "search"
        early["problem.cell_nm"] = max(cell_nm, early_cell_nm)
        coarsest_grid_nm = cell_nm / 2
    grid_nm = given.get("problem.grid_nm") or _best_grid_nm(device_with, rule_nm, coarsest_grid_nm)
    shared["problem.grid_nm"] = grid_nm
    shared["problem.symmetry"] = _best_symmetry(device_with, grid_nm)

    # The race starts soft, and sharpens as it goes. The rule holds only from the outline on.
    blur_nm = max(_BLUR_RULES * rule_nm, _LEAST_BLUR_WAVELENGTHS * core_wavelength_nm)
    shared["sigma"] = round(blur_nm / grid_nm, 1)
    shared["beta"] = 3
    race |= {
        "min_feature_nm": None,
        "outline": False,
        "optimizer.lr": 0.3,
        "ramp.factor": 60,
        "ramp.fraction": 0.6,
        "grow.fraction": 0.6,
    }

    if device.fibre is not None:
        # Only edges send light up to a fibre, so there they must cost nothing.
        shared["tidy"] = False
    elif sorts_wavelengths(device):
        race["steps"] = _FILTER_RACE_STEPS
        shared["tidy.edge_cost"] = _FILTER_EDGE_COST
    else:
        shared["tidy"] = True

    outline = early | {"steps": _OUTLINE_STEPS}
    if given.get("problem.accuracy", shared.get("problem.accuracy")) == "search":
        outline["correction.rounds"] = 0
        polish["correction.rounds"] = 2
    return Recipe(
        shared=shared,
        starts=[from_noise | {"grow.start": 0.03}, from_shapes | {"grow.start": 0.7}],
        race=early | race,
        outline=outline,
        polish=polish,
    )


def _start_shapes(device: Device) -> list[str]:
    """Return the crude shapes from which the race starts, beside noise."""
    guide_lines = {(port.guide.axis, port.guide.offset_nm) for port in device.ports}
    if len(guide_lines) == 1:
        # Between guides in one line, a taper is hardly more than the plain guide.
        return [shape for shape in device.crude_shapes if shape != "taper"]
    return list(device.crude_shapes)


def _best_grid_nm(device_with: DeviceWith, rule_nm: float, coarsest_nm: float) -> float:
    """Return the pixel size that fits the device's lengths and gives an outline the fewest pixels.

    An outline cuts the pixels finer as the rule needs. Of sizes that tie, the finest wins. If none
    fits, the device keeps its own.
    """
    fitting_nm = []
    for grid_nm in _GRIDS_NM:
        if grid_nm > coarsest_nm:
            continue
        try:
            if not any(device_with({"grid_nm": grid_nm}).run_errors()):
                fitting_nm.append(grid_nm)
        except InputError:
            continue
    if not fitting_nm:
        return device_with({}).grid_nm
    return max(
        reversed(fitting_nm), key=lambda grid_nm: grid_nm / pixel_subdivisions(grid_nm, rule_nm)
    )


def _best_symmetry(device_with: DeviceWith, grid_nm: float) -> str:
    """Return the device's own symmetry, or else the first that suits it, or else "none"."""
    own_symmetry = device_with({}).symmetry
    if own_symmetry != "none":
        return own_symmetry
    for symmetry in _SYMMETRIES:
        try:
            symmetric = device_with({"symmetry": symmetry, "grid_nm": grid_nm})
            if suits_its_symmetry(model_of(symmetric)):
                return symmetry
        except InputError:
            continue
    return "none"
