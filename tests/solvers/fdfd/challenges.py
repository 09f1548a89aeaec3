"""The built-in devices as the ceviche-challenges package builds them: the independent solver."""

import autograd
import autograd.numpy as npa
from ceviche_challenges import beam_splitter, mode_converter, params, waveguide_bend, wdm
from ceviche_challenges import units as u

nm = u.nm
_COMMON = {
    "cladding_permittivity": 2.25,
    "slab_permittivity": 12.25,
    "input_monitor_offset": 40 * nm,
    "pml_width": 20,
}
_GUIDE = {"wg_width": 400 * nm, "wg_mode_padding": 520 * nm}
_LEADS = {"wg_length": 720 * nm, "port_pml_offset": 40 * nm}
_SQUARE = {"variable_region_size": (1600 * nm, 1600 * nm), "padding": 400 * nm}


def challenge_model(name, grid_nm, wavelengths_nm):
    simulation = params.CevicheSimParams(grid_nm * nm, u.Array(list(wavelengths_nm), nm))
    if name == "bend":
        spec = waveguide_bend.spec.WaveguideBendSpec(**_COMMON, **_GUIDE, **_LEADS, **_SQUARE)
        return waveguide_bend.model.WaveguideBendModel(simulation, spec)
    if name == "mode_converter":
        guides = {f"{side}_{key}": _GUIDE[key] for side in ("left", "right") for key in _GUIDE}
        spec = mode_converter.spec.ModeConverterSpec(
            **_COMMON, **guides, **_LEADS, **_SQUARE, left_wg_mode_order=1, right_wg_mode_order=2
        )
        return mode_converter.model.ModeConverterModel(simulation, spec)
    if name == "beam_splitter":
        spec = beam_splitter.spec.BeamSplitterSpec(
            **_COMMON,
            **_GUIDE,
            **_LEADS,
            wg_separation=1120 * nm,
            variable_region_size=(3200 * nm, 2000 * nm),
            design_symmetry=None,
        )
        return beam_splitter.model.BeamSplitterModel(simulation, spec)
    side, edge_gap = {"power_splitter": (1600, 120), "wdm": (6400, 320)}[name]
    pml = 20 * grid_nm
    x0, y0, centre = pml + 720, pml + 400, edge_gap + 200
    spec = wdm.spec.WdmSpec(
        **_COMMON,
        **_GUIDE,
        extent_ij=u.Array([2 * x0 + side, 2 * y0 + side], nm),
        input_wg_j=(y0 + side / 2) * nm,
        output_wgs_j=u.Array([y0 + centre, y0 + side - centre], nm),
        input_mode_i=(pml + 40) * nm,
        output_mode_i=(2 * x0 + side - pml - 40) * nm,
        variable_region=(u.Array([x0, y0], nm), u.Array([x0 + side, y0 + side], nm)),
    )
    return wdm.model.WdmModel(simulation, spec)


def challenge_powers(problem, design):
    """Powers shaped (wavelengths, ports), and the function that pulls weights on them back."""
    settings = problem.settings
    model = challenge_model(settings.name, settings.grid_nm, settings.wavelengths_nm)

    def powers(x):
        return npa.abs(model.simulate(x, max_parallelizm=1)[0][:, 0]) ** 2

    pull_back, value = autograd.make_vjp(powers)(design)
    return value, pull_back
