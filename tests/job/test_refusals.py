"""A refusal is quick, and names the key that the user wrote, with a value that would work."""

import re

import pytest

import hsray
from hsray.job import load_job
from hsray.problems.waveguide import port_survey
from tests.sweep.helpers import TOY, describe_plan, run_without_ray


def refusal(name, **settings):
    with pytest.raises(hsray.InputError) as error:
        hsray.make_problem(name, **settings)
    return str(error.value)


def test_close_guides_are_given_an_offset_that_works_in_2d_and_are_solved_in_3d():
    def settings(offset_nm):
        ports = [{"side": "left"}, *({"side": "right", "offset_nm": y} for y in (-250, offset_nm))]
        return {
            "ports": ports,
            "size_nm": [2000, 3000],
            "windows": [{"port": 2, "min": 0.5}],
        }

    assert hsray.make_problem("waveguide", **settings(250), thickness_nm=220)
    message = refusal("waveguide", **settings(250))
    assert "offset_nm -250 and 250" in message and "mode_padding_nm" not in message
    assert hsray.make_problem("waveguide", **settings(float(re.findall(r"(\d+)\.$", message)[0])))


def test_a_guide_off_the_grid_is_given_a_width_and_a_grid_that_work():
    def settings(width_nm, **more):
        return {"ports": [{"side": "left", "width_nm": width_nm}, {"side": "right"}]} | more

    message = refusal("waveguide", **settings(450))
    assert message.startswith("ports.0.width_nm:") and "offset_nm" not in message
    width_nm, grid_nm = map(
        float, re.search(r"Give (\d+), or set grid_nm = ([\d.]+),", message).groups()
    )
    assert hsray.make_problem("waveguide", **settings(width_nm))
    assert hsray.make_problem("waveguide", **settings(450, grid_nm=grid_nm))


def test_a_presets_own_lengths_are_not_blamed_for_the_users_grid():
    message = refusal("bend", grid_nm=30)
    assert all(line.startswith("grid_nm: ") for line in message.splitlines())
    assert hsray.make_problem("bend", grid_nm=float(re.search(r"= ([\d.]+) fits", message)[1]))


@pytest.mark.parametrize(
    ("name", "settings", "words"),
    [
        ("bend", {"wavelengths_nm": [1.934145e14]}, "Hz: did you mean 1550"),
        ("bend", {"wavelengths_nm": 1.55e-6}, "metres: did you mean 1550"),
        ("doe", {"wavelength_nm": 3.189e14}, "Hz: did you mean 940"),
        ("waveguide", {"ports": [{"side": "left"}] * 50}, "ports: should list at most 32; got 50."),
        ("bend", {"size_nm": 1600}, "size_nm: should be a list"),
        ("bend", {"size_nm": [1600]}, "size_nm: lacks its value number 2"),
        ("bend", {"ports": ["left", "top"]}, "ports.0: should be a mapping"),
    ],
)
def test_a_message_is_in_the_users_words(name, settings, words):
    message = refusal(name, **settings)
    assert words in message and not re.search("[Tt]uple|validation|instance|Input", message)


def test_a_changed_first_stage_is_named(tmp_path):
    changed, words = [{"steps": 20}, {"steps": 10}], "in stages.0, steps was 10 and is now 20"
    run_without_ray(TOY | {"beta": 2, "stages": [{"steps": 10}, {"steps": 10}]}, tmp_path)
    with pytest.raises(hsray.InputError, match=words):
        run_without_ray(TOY | {"beta": 2, "stages": changed}, tmp_path)


def test_a_switch_that_is_turned_on_is_named(tmp_path):
    run_without_ray(TOY, tmp_path)
    with pytest.raises(hsray.InputError, match="ramp was None and is now"):
        run_without_ray(TOY | {"ramp": True}, tmp_path)


def test_a_plan_solves_no_mode_on_tiny_cells(monkeypatch):
    cells_nm, survey = [], port_survey._survey
    monkeypatch.setattr(
        port_survey, "_survey", lambda *given: cells_nm.append(given[2]) or survey(*given)
    )
    plan = describe_plan(load_job({"problem": {"name": "bend", "thickness_nm": 220, "cell_nm": 2}}))
    assert "cannot run here" in plan and min(cells_nm) > 10


def test_too_many_cells_over_all_stages_are_refused_before_any_is_built():
    values = list(range(1, 301))
    with pytest.raises(hsray.InputError, match="90,000 cells in each of 32 stages"):
        load_job(TOY | {"grid": {"beta": values, "sigma": values}, "stages": [{}] * 32})


@pytest.mark.parametrize(
    "problem", [{"name": "wdm"}, {"name": "wdm", "thickness_nm": 220, "cell_nm": 20}]
)
def test_a_plan_says_when_the_rescore_will_be_skipped(problem):
    assert "is not re-scored" in describe_plan(load_job({"problem": problem}))
    assert "re-scored" not in describe_plan(load_job({"problem": problem | {"rescore": False}}))
