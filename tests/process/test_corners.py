"""A design at a corner, against the layout that KLayout redraws for it."""

import json
from pathlib import Path

import numpy as np
import pytest

import hsray
from hsray.geometry.outline import Outline
from hsray.job.named_problem import load_problem
from hsray.problems.design_files import design_in_file
from hsray.process.corners import AS_DRAWN, Corner, corners_of
from tests.solvers.test_conformance import device
from tests.stacks import SLOPED_RIB, STRIP, TWO_FILMS

DEVICES = Path(__file__).parents[1] / "fixtures/devices"


def stored_device(name, stack, **more):
    """Its problem on this stack, the keys of that problem, and its outline."""
    own, _ = load_problem(str(DEVICES / f"{name}.yaml"))
    kept = {"size_nm", "ports", "wavelengths_nm", "windows", "symmetry"}
    keys = own.settings.model_dump(include=kept) | {"process": stack, "rescore": False} | more
    (outline,) = design_in_file(own, DEVICES / f"{name}.gds").outlines().values()
    return hsray.make_problem("waveguide", **keys), keys, outline


def redrawn(problem, keys, outline, width_nm, thickness_nm):
    """The corner as a problem of its own, whose layout KLayout has sized."""
    first, *others = keys["process"]["layers"]
    layers = [first | {"thickness_nm": first["thickness_nm"] + thickness_nm}, *others]
    ports = [port | {"width_nm": port["width_nm"] + width_nm} for port in keys["ports"]]
    changes = {"process": keys["process"] | {"layers": layers}, "ports": ports}
    sized = outline.surrounded(problem.region, 500).sized(round(width_nm / 2 / outline.unit_nm))
    return hsray.make_problem("waveguide", **keys | changes), Outline(sized, outline.unit_nm)


@pytest.mark.slow_after(1)
@pytest.mark.parametrize(
    ("name", "stack", "width_nm", "thickness_nm"),
    [
        ("bend", STRIP, -20, -10),
        ("splitter", SLOPED_RIB, 20, 10),
        pytest.param("converter", STRIP, -20, 10, marks=pytest.mark.slow),
        pytest.param("crossing", STRIP, 20, -10, marks=pytest.mark.slow),
        pytest.param("demux", STRIP, 20, 10, marks=pytest.mark.slow),
        pytest.param("demux", STRIP, -14, -10, marks=pytest.mark.slow),
        pytest.param("bend", SLOPED_RIB, -20, -10, marks=pytest.mark.slow),
    ],
)
def test_a_corner_is_the_layout_redrawn(name, stack, width_nm, thickness_nm):
    problem, keys, outline = stored_device(name, stack)
    corner = {"width_nm": width_nm, "thickness_nm": thickness_nm}
    other, sized = redrawn(problem, keys, outline, **corner)
    ours = abs(problem.s_matrix(outline, corner=corner)[..., 0]) ** 2
    theirs, drawn = (
        abs(s[..., 0]) ** 2 for s in (other.s_matrix(sized), problem.s_matrix(outline))
    )
    of_pixels = abs(problem.s_matrix(outline.covered(problem.region), corner=corner)[..., 0]) ** 2
    print(name, abs(ours - theirs).max(), abs(of_pixels - theirs).max())
    assert abs(of_pixels - theirs).max() < max(0.005, 0.02 * abs(ours - drawn).max())
    assert abs(ours - theirs).max() < 0.005
    assert abs(ours - drawn).max() > 2 * abs(ours - theirs).max()


def test_the_corners_are_as_drawn_and_every_pair_of_signs():
    first, *others = corners_of({"width_nm": 20, "thickness_nm": 10})
    assert first == AS_DRAWN and str(others[1]) == "20 nm narrower and 10 nm thicker"
    signs = {(each["width_nm"], each["thickness_nm"]) for each in others}
    assert signs == {(w, t) for w in (-20, 20) for t in (-10, 10)}


def test_an_overlay_shifts_the_upper_mask():
    ports = [{"side": side, "width_nm": 500} for side in ("left", "right")]
    keys = {"size_nm": [1000, 1200], "wavelengths_nm": 1550, "grid_nm": 25, "cell_nm": 62.5}
    problem = hsray.make_problem("waveguide", process=TWO_FILMS, ports=ports, **keys)
    design = np.zeros(problem.shape)
    design[0, :, 14:-14] = design[1, 10:30, 10:26] = 1
    shifted = np.stack([design[0], np.roll(design[1], 2, axis=1)])
    ours = problem.s_matrix(design, corner={"overlay_y_nm": 50})
    assert abs(ours - problem.s_matrix(shifted)).max() < 1e-5
    assert abs(ours - problem.s_matrix(design)).max() > 1e-3


def test_a_2d_model_has_a_width_and_no_thickness():
    problem = device({"grid_nm": 10}, ("left", "right"))
    wider = device({"grid_nm": 10}, ports=[{"side": s, "width_nm": 520} for s in ("left", "right")])
    design, grown = np.zeros((2, *problem.shape))
    design[:, 25:75] = grown[:, 24:76] = 1
    ours = problem.s_matrix(design, corner={"width_nm": 20})
    assert abs(ours - wider.s_matrix(grown)).max() < 1e-3
    with pytest.raises(hsray.InputError, match="'thickness_nm' has no meaning here"):
        problem.s_matrix(design, corner={"thickness_nm": 10})


def test_the_command_scores_one_corner(cli):
    files = DEVICES / "bend.yaml", DEVICES / "bend.gds"
    options = "--json", "--set=rescore=false", "--corner=width_nm=-20,thickness_nm=-10"
    found = json.loads(cli("score", *files, *options).out)
    assert found["worst_transmission"] == pytest.approx(0.936, abs=0.01)
    assert (found["corner_width_nm"], found["met"]) == (-20, 0)


@pytest.mark.parametrize("changes", [{"width": 3}, {"width_nm": "much"}, {"width_nm": True}])
def test_a_bad_corner_is_refused(changes):
    with pytest.raises(hsray.InputError, match="corner: .*width"):
        Corner.of(changes, ["width_nm"])
