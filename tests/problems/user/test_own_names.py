"""A user's metric may have the name of any column that came after the first release."""

import pytest

import hsray
from hsray.analysis.report.answer import sweep_warnings
from hsray.analysis.view import SweepView
from tests.sweep.helpers import assert_mirrored, run_without_ray

NAMES = ["stage", "parent_id", "algorithm_revision", "drc_width_nm", "width_violations", "yield"]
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
        column = f"own_{name}" if stages and name in ("stage", "parent_id") else name
        assert trials[column].between(2.5, 3.5).all() and trials[column].equals(
            trials[f"binary_{name}"].rename(column)
        )
    assert (trials["hsray_width_violations"] == 0).all()
    assert "revision" not in " ".join(sweep_warnings(SweepView(results)))
    if stages:
        assert sorted(trials["stage"]) == [0, 0, 1]
        assert trials["parent_id"].dropna().isin(trials["trial_id"]).tolist() == [True]
    for command in ("export", "report", "sync"):
        outcome = cli(command, "out")
        assert outcome.code == 0 and "not the last" not in outcome.err
    assert_mirrored(hsray.load("out"))
