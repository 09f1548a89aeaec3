"""A user's metric may have the name of any but the basic columns, and then moves aside."""

import pytest

import hsray
from hsray.analysis.report.answer import sweep_warnings
from hsray.analysis.view import SweepView
from tests.sweep.helpers import assert_mirrored, run_without_ray

NAMES = ["stage", "parent_id", "algorithm_revision", "drc_width_nm", "width_violations", "verdict"]
CODE = f"""
def fill(x):
    return (x.mean() - 0.4).abs(), dict.fromkeys({NAMES}, 2.5 + float(x.detach().mean()))
"""


@pytest.mark.slow_after(1)
@pytest.mark.parametrize("stages", [{}, {"stages": [{}, {"keep": 1}]}])
def test_own_metrics_keep_their_values_and_every_command_works(cli, tmp_path, stages):
    (tmp_path / "own.py").write_text(CODE)
    problem = {"name": "own.py:fill", "shape": [24, 24], "pixel_nm": 20}
    job = {"problem": problem, "steps": 3, "seeds": 2, "min_feature_nm": 100, "outline": True}
    results = run_without_ray(job | stages, "out")
    trials = results.trials
    for name in NAMES:
        assert trials[f"own_{name}"].between(2.5, 3.5).all()
        assert trials[f"own_{name}"].tolist() == trials[f"binary_own_{name}"].tolist()
    assert (trials["width_violations"] == 0).all() and {*trials["verdict"]} == {"undecided"}
    assert "revision" not in " ".join(sweep_warnings(SweepView(results)))
    if stages:
        assert sorted(trials["stage"]) == [0, 0, 1]
        assert trials["parent_id"].dropna().isin(trials["trial_id"]).tolist() == [True]
    for command in ("export", "report", "sync"):
        outcome = cli(command, "out")
        assert outcome.code == 0 and "not the last" not in outcome.err
    assert_mirrored(hsray.load("out"))
