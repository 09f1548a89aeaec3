"""Ribs, sloped walls, anisotropy and several masks in the 3D solver."""

import json

import numpy as np
import pandas as pd
import pytest
import torch

import hsray
from tests import stacks
from tests.solvers.test_conformance import SLAB, device
from tests.stacks import layer, process

BAND_NM = [1500, 1550, 1600]


def on(stack, width_nm=500, sides=("left", "right"), **settings):
    base = {
        "process": stack,
        "size_nm": [1000, 2 * width_nm],
        "ports": [{"side": side, "width_nm": width_nm} for side in sides],
        "wavelengths_nm": BAND_NM,
        "grid_nm": 25,
        "cell_nm": 50,
        "rescore": False,
    }
    return hsray.make_problem("waveguide", **base | settings)


def reference_case(folder, case, stack):
    """Our powers and Meep's, each (ports, wavelengths)."""
    given = json.loads((folder / f"stacks/{case}.json").read_text())
    geometry = {key: given[key] for key in ("size_nm", "ports")}
    problem = on(stack, **geometry, grid_nm=10, cell_nm=31.25)
    design = np.loadtxt(folder / f"soi/{case.partition('_')[2]}.csv", delimiter=",")
    table = pd.read_csv(folder / "stacks/expected.csv").query("case == @case")
    expected = table.pivot(index="port", columns="wavelength_nm", values="power").to_numpy()
    traces = problem.traces(problem.evaluate(design).metrics)
    return np.array([trace.powers for trace in traces]), expected


def test_a_sloped_wall_under_air_matches_meep(reference_dir):
    np.testing.assert_allclose(
        *reference_case(reference_dir, "sloped_arc", stacks.SLOPED), atol=0.015
    )


def test_a_rib_matches_meep(reference_dir):
    """At 1600 nm, Meep's T moves by 0.05 with its monitor's place. docs/solver-3d.md has more."""
    ours, meeps = reference_case(reference_dir, "rib_taper", stacks.RIB)
    np.testing.assert_allclose(ours[:, :2], meeps[:, :2], atol=0.015)
    at_three_places = [0.7657, 0.7153, 0.7336]
    assert ours[1, 2] == pytest.approx(np.mean(at_three_places), abs=0.015)


@pytest.mark.parametrize(
    ("stack", "width_nm"),
    [("RIB", 500), ("SLOPED", 500), ("NIOBATE_RIB", 1000), ("TWO_ETCHES", 500), ("TWO_FILMS", 500)],
)
def test_the_gradient_matches_finite_differences(stack, width_nm):
    problem = on(getattr(stacks, stack), width_nm, cell_nm=width_nm / 10 + 10, wavelengths_nm=1550)
    along_x, along_y = np.indices(problem.region.shape) * 25 / width_nm
    waves = np.sin(5 * along_x + 2 * along_y) * np.cos(4 * along_y)
    # The second mask is the fainter, so that a ridge has its slab beneath it.
    design = problem.region.stacked(
        [0.6 + 0.3 * waves, 0.35 + 0.2 * waves][: len(problem.region.masks)]
    )
    x = torch.tensor(design, requires_grad=True)
    (gradient,) = torch.autograd.grad(problem.evaluate(x).loss, x)
    for place, slopes in enumerate(problem.region.split(gradient.numpy())):
        step = np.zeros_like(design)
        problem.region.split(step)[place][:] = 0.005 * slopes / abs(slopes).max()
        ahead, behind = (float(problem.evaluate(design + s * step).loss) for s in (1, -1))
        assert (ahead - behind) / 2 == pytest.approx((gradient.numpy() * step).sum(), rel=0.01)


def test_the_old_keys_give_the_numbers_of_their_process():
    old = device(SLAB, ("left", "right"), top_index=1.0)
    new = on(stacks.STRIP | {"cladding": 1.0})
    design = np.random.default_rng(0).uniform(size=old.shape)
    assert np.array_equal(old.s_matrix(design), new.s_matrix(design))


def test_a_mirrored_stack_gives_the_answer_of_the_whole():
    half, film = layer(110, "core"), layer(40, None, 1.444)
    mirrored = on(process(half, film, half))
    whole = on(process(half, film, half, cladding=1.4440001))
    design = np.random.default_rng(0).uniform(0.5, 1, whole.shape)
    assert abs(mirrored.s_matrix(design) - whole.s_matrix(design)).max() < 0.005


@pytest.mark.parametrize("gap_nm", [100, 200])
def test_close_guides_exchange_light_as_their_supermodes_beat(gap_nm):
    """The share that crosses is sin^2(k L), so a second length follows from a first."""

    def crossed(length_nm):
        offsets_nm = np.multiply((-0.5, 0.5), 500 + gap_nm)
        sides = ("left", "right")
        ports = [{"side": s, "width_nm": 500, "offset_nm": nm} for s in sides for nm in offsets_nm]
        windows = [{"port": 3, "min": 0.1}]
        problem = on(stacks.STRIP, 500, size_nm=[length_nm, 1600], ports=ports, windows=windows)
        across_nm = (np.arange(problem.shape[1]) + 0.5) * 25 - 800
        design = np.broadcast_to(abs(abs(across_nm) - offsets_nm[1]) < 250, problem.shape)
        powers = abs(problem.s_matrix(design)[1, :, 0]) ** 2
        assert powers[2:].sum() == pytest.approx(1, abs=0.005) and powers[:2].max() < 1e-4
        return np.arcsin(powers[3] ** 0.5)

    short, long = crossed(2000), crossed(6000)
    assert short > 0.05 and long == pytest.approx(3 * short, rel=0.02)
