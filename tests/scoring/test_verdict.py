"""A design is met only if its targets, its rule and its yield all hold."""

import json
from pathlib import Path

import klayout.db as db
import numpy as np
import pandas as pd
import pytest

import hsray
from hsray.geometry.outline import Outline
from hsray.problems.ranking import Ranking
from hsray.process.drc import DesignRule, RuleCheck
from tests.bends import scored, write_bend, write_job
from tests.sweep.helpers import run_without_ray

AS_DRAWN_ONLY = {"process": {"preset": "soi220", "corners": None, "variation": None}}
ONLY_A_VARIATION = {"process": {"preset": "soi220", "corners": None}}


@pytest.fixture(autouse=True)
def bend(cli):
    return write_bend()


def handed_over(cli, *arguments):
    handed = cli("handover", *arguments, "--out", "kit", "--name", "bend", "--force")
    assert handed.code == 0, handed.err
    return json.loads(Path("kit/bend.json").read_text())


def loss_as_drawn_db(cli):
    write_job(problem=AS_DRAWN_ONLY)
    return scored(cli)["insertion_loss_db"]


def test_a_design_that_holds_everywhere_is_met_and_its_figures_are_the_worst_corners(cli):
    write_job()
    found = scored(cli)
    corners = [json.dumps(each["changes"]) for each in found["corners"]]
    powers = [scored(cli, "--corner", corner)["port2_1550"] for corner in corners]
    assert found["verdict"] == "met" and found["yield_low"] >= 0.99 and len(corners) == 5
    assert found["insertion_loss_db"] == pytest.approx(-10 * np.log10(min(powers)))
    assert found["targets"][0]["as_drawn"]["value"] == pytest.approx(powers[0])
    assert cli("score", "job.json", "bend.gds", "--check").code == 0


def test_a_layout_that_breaks_its_rule_is_missed_and_is_written_only_on_demand(cli):
    write_job(problem=AS_DRAWN_ONLY)
    source = "bend.gds", "--problem", "job.json", "--set", "min_feature_nm=600"
    assert scored(cli, *source[3:])["verdict"] == "missed"
    assert cli("score", "job.json", "bend.gds", *source[3:], "--check").code == 3
    for command in (["export", "--out", "out.gds"], ["handover", "--out", "kit"]):
        refused = cli(*command, *source, "--force")
        assert refused.code == 2 and "--allow-violations" in refused.err
        assert not Path(command[-1]).exists()
    assert cli("export", *source, "--out", "out.gds", "--allow-violations").code == 0
    record = handed_over(cli, *source, "--allow-violations")
    assert record["verdict"] == "missed" and "breaks its rule" in record["verdict_reason"]


def test_a_job_that_drops_its_rule_is_still_held_to_its_foundrys(cli):
    write_bend(hole_nm=60)
    job = write_job(problem=AS_DRAWN_ONLY, min_feature_nm=None, sigma=0)
    (row,) = run_without_ray(job, "out").trials.to_dict("records")
    assert row["verdict"] == "missed" and "breaks its rule" in row["verdict_reason"]
    assert cli("export", "out").code == 2
    with pytest.raises(hsray.InputError, match="allow_violations=True"):
        hsray.to_gdsfactory("out")


def test_a_low_yield_is_missed_and_stands_in_the_headline(cli):
    write_job(loss_db=loss_as_drawn_db(cli) + 0.002, problem=ONLY_A_VARIATION)
    record = handed_over(cli, "bend.gds", "--problem", "job.json")
    assert record["targets"][0]["value"] > record["targets"][0]["low"]
    assert record["verdict"] == "missed" and 0.3 < record["yield"] < 0.7
    assert f"its yield is {100 * record['yield']:.1f} %" in record["verdict_reason"]
    assert scored(cli, "--set", "required_yield=0.2")["verdict"] == "met"


def test_a_robust_job_that_misses_under_an_etch_is_missed_in_every_command(cli):
    loss_db = loss_as_drawn_db(cli) + 0.002
    job = write_job(loss_db=loss_db, problem=AS_DRAWN_ONLY, robust=True, etch_nm=20)
    assert scored(cli)["verdict"] == "missed"
    assert handed_over(cli, "bend.gds", "--problem", "job.json")["verdict"] == "missed"
    assert run_without_ray(job, "out").trials["verdict"].tolist() == ["missed"]
    assert handed_over(cli, "out")["verdict"] == "missed"
    write_job(loss_db=loss_db, problem=AS_DRAWN_ONLY)
    assert scored(cli)["verdict"] == "met"


def test_a_2d_design_is_handed_over_only_in_a_process_and_is_judged_there(cli):
    problem = {"name": "bend", "grid_nm": 40, "size_nm": [800, 800], "rescore": False}
    problem["targets"] = [{"to": 2, "insertion_loss_db": 1}]
    results = run_without_ray({"problem": problem, "steps": 40, "sigma": 1.5, "beta": 10}, "out")
    assert "in a 2D model" in results.verdict(results.best()).headline
    refused = cli("handover", "out")
    assert refused.code == 2 and "--set process=" in refused.err
    assert cli("export", "out", "--out", "flat.gds").code == 0
    changes = ["process=soi220", "process.corners=null", "process.variation=null", "cell_nm=50"]
    options = [word for change in changes for word in ("--set", change)]
    assert "100 nm lines" in cli("handover", "out", *options).err
    record = handed_over(cli, "out", *options, "--allow-violations")
    assert record["verdict"] == "missed" and record["solved_by"].startswith("3D")
    assert record["insertion_loss_db"] > results.trials["insertion_loss_db"][0] + 1


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        (["--no-fabrication"], "one corner only"),
        (["--corner", "width_nm=5"], "one corner only"),
        (["--set", "cladding_nm=100"], "cuts off the mode"),
    ],
)
def test_what_was_not_shown_to_hold_is_undecided(cli, arguments, reason):
    write_job(loss_db=10, problem=AS_DRAWN_ONLY)
    found = scored(cli, *arguments)
    assert found["verdict"] == "undecided" and reason in found["verdict_reason"]
    assert cli("score", "job.json", "bend.gds", "--check", *arguments).code == 3


def test_only_a_stage_at_which_the_job_may_end_is_met_and_ends_it(cli):
    stages = [{}, {"keep": 1, "steps": 1}, {"unless_met": True, "steps": 2}]
    results = run_without_ray(write_job(problem=AS_DRAWN_ONLY, stages=stages), "out")
    assert results.trials["verdict"].tolist() == ["undecided", "met"]
    early = results.trials["trial_id"][0]
    assert handed_over(cli, "out", "--trial", early)["verdict"] == "undecided"
    ended = cli("run", "job.json", "--out", "out", "--no-mlflow", "--check")
    assert ended.code == 0 and ended.out.splitlines()[-1].startswith("Next:    hsray handover ")


def test_a_job_whose_yield_is_too_low_does_not_end_early(cli):
    stages = [{}, {"unless_met": True, "steps": 0, "etch_nm": 5}]
    write_job(loss_db=loss_as_drawn_db(cli) + 0.01, problem=ONLY_A_VARIATION, stages=stages)
    assert run_without_ray("job.json", "out").trials["verdict"].tolist() == ["missed"] * 2
    assert cli("run", "job.json", "--out", "out", "--no-mlflow").code == 0
    assert cli("run", "job.json", "--out", "out", "--no-mlflow", "--check").code == 3


def ranked_ids(ranking, **columns):
    count = len(next(iter(columns.values())))
    base = {"trial_id": list("abc")[:count], "status": "finished"}
    return "".join(ranking.ranked(pd.DataFrame(base | columns))["trial_id"])


def test_a_met_design_ranks_first_and_a_yield_counts_by_its_lower_end():
    by_margin, by_yield = Ranking("margin", True), Ranking("yield", True)
    assert ranked_ids(by_margin, binary_margin=[0.4, 0.1], verdict=["undecided", "met"]) == "ba"
    assert ranked_ids(by_yield, binary_yield=[0.95, 0.9], yield_low=[0.7, 0.88]) == "ba"


def test_designs_that_tie_on_two_targets_are_ranked_by_the_third():
    margins = ["[0.3, 0.5, 0.6]", "[0.3, 0.5, 0.7]", "[0.3, 0.4, 0.9]"]
    noisy = [0.3 + 1e-7, 0.3, 0.3 + 2e-7]
    assert ranked_ids(Ranking("margin", True), binary_margin=noisy, target_margins=margins) == "bac"


def test_a_symmetric_splitters_starts_are_ranked_by_their_loss(tmp_path):
    ports = [{"side": "left"}, *({"side": "right", "offset_nm": nm} for nm in (-400, 400))]
    problem = {"name": "waveguide", "grid_nm": 40, "size_nm": [1200, 1600], "ports": ports}
    problem |= {"symmetry": "mirror_y", "rescore": False, "wavelengths_nm": [1550]}
    problem["targets"] = [{"to": [2, 3], "excess_loss_db": 6, "imbalance_db": 0.5}]
    job = {"problem": problem, "steps": 25, "sigma": 1.5, "beta": 10, "seeds": 6}
    ranked = run_without_ray(job, tmp_path / "out").ranked().head(5)
    assert ranked["after"].tolist() == pytest.approx([0.5] * 5, abs=1e-5)
    assert ranked["excess_loss_db"].is_monotonic_increasing


@pytest.mark.parametrize("tone", ["spacing", "width"])
def test_a_violation_from_corner_to_corner_is_found(tone):
    """The two corners of the library's first demultiplexer, which were 99.9 nm apart."""
    right = db.Polygon([db.Point(3180, 2225), db.Point(3400, 2500), db.Point(3300, 1900)])
    left = db.Polygon([db.Point(3083, 2249), db.Point(2860, 1980), db.Point(2960, 2570)])
    polygons = db.Region([right, left])
    assert polygons.space_check(100, False, db.Metrics.Euclidian, 80).count()
    if tone == "width":
        polygons = db.Region(db.Box(2000, 1000, 4400, 3400)) - polygons
    assert RuleCheck(Outline(polygons, 1)).violations(DesignRule(100, 100))[tone] > 0
