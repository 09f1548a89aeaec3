"""The 3D solver, beyond what the conformance suite asks of every solver."""

import json

import numpy as np
import pandas as pd
import pytest
import torch

import hsray
from hsray.errors import SolverError
from hsray.problems.design_files import design_in_file
from hsray.solvers import idle_cores
from hsray.solvers.fdtd import compiled_stepping
from hsray.solvers.fdtd.stepping import PlainStepper
from tests.solvers.test_conformance import SLAB, blobs, device

TOLERANCES = {"taper": 0.01, "arc": 0.01, "crossing": 0.03}
TOLERANCES |= dict.fromkeys(["converter_2d", "bend_2d", "effective_index"], 0.03)


def reference(folder, case, **settings):
    description = json.loads((folder / f"soi/{case}.json").read_text()) | settings
    problem = hsray.make_problem(
        "waveguide", **description, windows=[{"port": 2, "min": 0.5}], rescore=False
    )
    table = pd.read_csv(folder / "soi/expected.csv").query("case == @case")
    design = np.loadtxt(folder / f"soi/{case.removesuffix('_hz')}.csv", delimiter=",")
    traces = problem.traces(problem.evaluate(design).metrics)
    expected = table.pivot(index="port", columns="wavelength_nm", values="power")
    return np.array([trace.powers for trace in traces]), expected.to_numpy()


@pytest.mark.parametrize(
    ("case", "cell_nm", "tolerance"),
    [*((case, 25, tolerance) for case, tolerance in TOLERANCES.items())]
    + [("taper", 40, 0.02), ("arc", 40, 0.02)],
)
def test_slabs_match_meep(reference_dir, case, cell_nm, tolerance):
    np.testing.assert_allclose(*reference(reference_dir, case, cell_nm=cell_nm), atol=tolerance)


@pytest.mark.slow
@pytest.mark.parametrize("case", ["arc_hz", "crossing_hz"])
def test_hz_in_2d_matches_meep(reference_dir, case):
    np.testing.assert_allclose(*reference(reference_dir, case), atol=0.01)


def test_half_a_cell_changes_little():
    def transmission(shift_px):
        offset_nm = 10 * shift_px
        ports = [{"side": s, "width_nm": 500, "offset_nm": offset_nm} for s in ("left", "bottom")]
        problem = device(SLAB, ports=ports, grid_nm=10, cell_nm=40, size_nm=[1600, 1600])
        x, y = (np.indices(problem.shape) + 0.5 - shift_px).clip(0)
        return problem.evaluate(abs(np.hypot(x, y) - 80) < 25).metrics["transmission"]

    assert transmission(0) == pytest.approx(transmission(2), abs=0.01)


@pytest.mark.parametrize("more", [{"symmetry": "mirror_y"}, {"top_index": 1.0}])
def test_the_kernels_take_the_plain_steps(monkeypatch, more):
    records = []

    class Both(compiled_stepping.CompiledStepper):
        def start(self, *design):
            plain = PlainStepper(self._system)
            for stepper in (plain, super()):
                stepper.start(*design)
            records.extend([plain.advance(40, 11), self.advance(40, 11)[:, self.columns]])
            super().start(*design)

    monkeypatch.setattr(compiled_stepping, "CompiledStepper", Both)
    problem = device(SLAB, ("left", "right"), **more)
    problem.evaluate(blobs(problem))
    plain, ours = records
    assert abs(ours - plain).max() < 1e-4 * abs(plain).max()


def test_lent_threads_give_the_bits_of_one_thread(monkeypatch):
    found = []
    for lent in (0, 1, 2):
        monkeypatch.setattr(idle_cores, "lent", lent)
        problem = device(SLAB, ("left", "bottom"), top_index=1.0, accuracy="search")
        found.append(hsray.optimize(problem, beta=10, sigma=3, steps=2))
    for other in found[1:]:
        assert other.metrics == found[0].metrics
        assert np.array_equal(other.design, found[0].design)


def test_a_search_steps_roughly_and_scores_in_full():
    full, search = (
        device(SLAB, ("left", "bottom"), cell_nm=40, accuracy=each) for each in ("full", "search")
    )
    result = hsray.optimize(search, beta=10, sigma=3, steps=8)
    exact = full.evaluate(result.design).metrics["transmission"]
    assert result.metrics["transmission"] == exact
    assert 0 < abs(result.history[-1]["transmission"] - exact) < 0.05
    slopes = []
    for problem in (full, search.for_steps(keeps_cells=True)):
        x = blobs(full).requires_grad_()
        slopes.append(torch.autograd.grad(problem.evaluate(x).loss, x)[0].flatten())
    assert torch.cosine_similarity(*slopes, dim=0) > 0.97


def test_air_above_mixes_te_and_tm_and_oxide_does_not():
    ports = [{"side": side, "width_nm": 500} for side in ("left", "right", "right")]
    ports[2]["polarization"] = "tm"
    buried, open_top = (device(SLAB, ports=ports, **top) for top in ({}, {"top_index": "air"}))
    design = blobs(buried)
    assert not buried.s_matrix(design)[:, 2, 0].any()
    s = open_top.s_matrix(design)
    assert abs(s[:, 2, 0]).min() > 3e-3 and abs(s - s.swapaxes(1, 2)).max() < 1e-3


def test_fields_that_grow_give_no_number(monkeypatch):
    monkeypatch.setattr("hsray.solvers.fdtd.mesh._COURANT", 1.3)
    problem = device(SLAB, ("left", "right"))
    with pytest.raises(SolverError, match="grow without bound"):
        problem.evaluate(blobs(problem))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"thickness_nm": 0.22}, "thickness_nm.*micrometres"),
        ({"cell_nm": 0.04}, "cell_nm.*micrometres"),
        ({"cell_nm": 200}, "too short for cell_nm"),
        ({"solver": "ceviche"}, "2D only"),
        ({"top_index": 4}, "top_index"),
        ({"size_nm": [80_000, 80_000], "cell_nm": 10}, "GB"),
    ],
)
def test_bad_slabs_are_refused_with_the_cause(settings, message):
    with pytest.raises(hsray.InputError, match=message):
        device(SLAB | settings, ("left", "right")).prepare()


@pytest.mark.parametrize(
    "run", [{"min_feature_nm": 100, "steps": 20}, {"robust": "smooth", "grow": True}]
)
def test_a_run_improves_a_slab_and_is_rescored(run):
    problem = device(SLAB, ("left", "bottom"), symmetry="diagonal", rescore=True, cell_nm=62.5)
    result = hsray.optimize(problem, beta=10, sigma=3, **{"steps": 10} | run)
    assert result.metrics["transmission"] > 2 * result.history[0]["transmission"]
    assert result.metrics["rescored_transmission"] != result.metrics["transmission"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:of the layers")
@pytest.mark.parametrize(
    ("polarization", "published"), [("te", [0.472, 0.481, 0.481]), ("tm", [0.482, 0.482, 0.480])]
)
def test_a_foundry_kits_y_branch_matches_its_published_figures(
    reference_dir, polarization, published
):
    arms = [{"side": "right", "width_nm": 500, "offset_nm": y} for y in (-2750, 2750)]
    problem = hsray.make_problem(
        "waveguide",
        size_nm=[14_800, 7000],
        thickness_nm=220,
        polarization=polarization,
        core_index=3.476,
        cladding_index=1.444,
        wavelengths_nm=[1500, 1550, 1600],
        ports=[{"side": "left", "width_nm": 500}, *arms],
        windows=[{"port": port, "min": 0.4} for port in (2, 3)],
        rescore=False,
    )
    design = design_in_file(problem, reference_dir / "soi/y_500.gds").pixels()
    _, lower, upper = (trace.powers for trace in problem.traces(problem.evaluate(design).metrics))
    print(lower, upper)
    np.testing.assert_allclose([lower, upper], [published] * 2, atol=0.015)
