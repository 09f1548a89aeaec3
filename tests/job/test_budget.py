"""What a budget compiles to, and how its job runs."""

import math
import shlex
from pathlib import Path

import pytest
import yaml

from hsray.analysis.advice import advice, budget_account
from hsray.errors import InputError
from hsray.job import load_job
from hsray.job.stored_trial import read_stored_trial
from tests.sweep.helpers import assert_same_numbers, job_file, run_without_ray

SPECIFICATIONS = Path(__file__).parents[2] / "jobs/specifications"
SPLITTER = SPECIFICATIONS / "splitter_c.yaml"


def flat_bend(loss_db, size_nm=800, minutes=0.3):
    """In 2D, where a whole race takes seconds."""
    problem = {"name": "bend", "size_nm": [size_nm] * 2, "grid_nm": 40, "wavelengths_nm": [1550]}
    problem["targets"] = [{"to": 2, "insertion_loss_db": loss_db}]
    return {"problem": problem, "min_feature_nm": 160, "budget": {"core_minutes": minutes}}


@pytest.mark.parametrize("minutes", [1, 5, 20, 300])
def test_the_plan_spends_its_budget_and_halves_its_trials(minutes):
    job = load_job(SPLITTER, [f"budget.core_minutes={minutes}"])
    assert 0.75 < job.core_seconds() / (60 * minutes) <= 1.15
    assert job.trial_counts == sorted(job.trial_counts, reverse=True)
    assert not job.warnings()


def test_a_budget_that_is_too_small_says_what_would_do():
    (warning,) = load_job(SPLITTER, ["budget.core_minutes=0.01"]).warnings()
    assert "too little" in warning


def test_a_larger_budget_has_the_cells_and_the_seeds_of_a_smaller():
    small, large = (load_job(SPLITTER, [f"budget.core_minutes={n}"]) for n in (10, 40))
    assert {cell.cell_id for cell in small.cells} <= {cell.cell_id for cell in large.cells}
    assert len(small.seeds) < len(large.seeds)


@pytest.mark.parametrize(
    ("name", "symmetry"),
    [
        ("splitter_c", "mirror_y"),
        ("tap_c", "none"),
        ("bend_o", "diagonal"),
        ("crossing_c", "fourfold"),
        ("converter_c", "none"),
        ("converter_o", "mirror_y"),
        ("filter_o_c", "none"),
    ],
)
def test_the_symmetry_follows_from_the_ports_and_the_targets(name, symmetry):
    cells = load_job(SPECIFICATIONS / f"{name}.yaml").cells
    assert {cell.problem.symmetry for cell in cells} == {symmetry}


def test_a_key_that_the_user_sets_wins_in_every_stage():
    keys = ["steps=7", "problem.cell_nm=45", "problem.symmetry=none", "seeds=2", "robust=false"]
    job = load_job(SPLITTER, [*keys, "min_feature_nm=150", "tidy.one_piece=true"])
    found = {(c.run.steps, c.problem.cell_nm, c.problem.symmetry, c.run.robust) for c in job.cells}
    assert found == {(7, 45, "none", False)} and len(job.seeds) == 2
    assert job.cells[-1].run.min_feature_nm == 150 and job.cells[0].run.tidy.one_piece
    assert [c.run.steps for c in load_job(SPLITTER, ["stages.1.steps=9"]).chains[0]][1] == 9


def test_a_polish_after_a_miss_works_on_the_worst_shortfall_unless_the_user_chose():
    def objectives(*keys):
        return [cell.problem.objective for cell in load_job(SPLITTER, keys).chains[0]]

    assert objectives()[:4] == ["targets", "targets", "targets", "windows"]
    assert set(objectives("problem.objective=worst")) == {"worst"}


def test_a_filter_races_longer_and_pays_less_for_its_edges():
    keys = ["budget.core_minutes=100", "tidy.no_holes=true"]
    plain, sorting = (
        load_job(job, keys).cells[0].run for job in (SPLITTER, SPECIFICATIONS / "filter_o_c.yaml")
    )
    assert sorting.steps > plain.steps and sorting.tidy.edge_cost < plain.tidy.edge_cost
    assert sorting.tidy.no_holes


def test_a_variation_alone_is_designed_for_at_two_deviations():
    first, *_, last = load_job(SPECIFICATIONS / "splitter_o_rib.yaml").chains[0]
    assert first.problem.process.corner_set == last.problem.process.robust_corners
    assert first.problem.process.corners.width_nm == 10 and last.problem.process.corners is None


def test_the_users_layout_races_the_other_starts(tmp_path):
    (tmp_path / "mine.csv").write_text(("1," * 19 + "1\n") * 20)
    job = load_job(job_file(tmp_path, flat_bend(1) | {"start": "mine.csv"}))
    starts = [chain[0].run.start.shape for chain in job.chains]
    assert starts == [None, "noise", "guide", "multimode", "taper"]


def test_guides_in_one_line_race_no_taper():
    job = load_job(SPECIFICATIONS / "converter_o.yaml")
    assert [chain[0].run.start.shape for chain in job.chains] == ["noise", "guide", "multimode"]


@pytest.mark.parametrize("job", [{"problem": "grating"}, flat_bend(1) | {"grid": {"beta": [3, 9]}}])
def test_of_any_other_job_a_budget_sets_the_seeds(job):
    loaded = load_job(job | {"budget": {"core_minutes": 60}})
    assert not loaded.stages and loaded.core_seconds() == pytest.approx(3600, rel=0.1)


def test_the_written_and_the_bundled_job_have_the_same_trials(tmp_path):
    job = load_job(SPECIFICATIONS / "splitter_o_rib.yaml")
    written = yaml.safe_load(job.as_yaml())
    assert "budget" not in written
    for other in (load_job(written), bundled := load_job(job.bundle(tmp_path))):
        assert [cell.cell_id for cell in other.cells] == [cell.cell_id for cell in job.cells]
        assert other.trial_counts == job.trial_counts
    assert bundled.asked == job.asked


@pytest.mark.parametrize("budget", [20, {"core_minutes": 0}, {"minutes": 5}])
def test_a_bad_budget_is_refused_by_its_key(budget):
    with pytest.raises(InputError, match="budget"):
        load_job(flat_bend(1) | {"budget": budget})


@pytest.mark.slow
def test_a_job_that_is_met_ends_early_and_says_so(tmp_path):
    job = flat_bend(3, minutes=0.6)
    results = run_without_ray(job, tmp_path, ["seeds=1", "steps=12"])
    assert results.trials["stage"].max() == 2 < results.stage_count - 1
    assert "ended early" in budget_account(results)[0] and "grew from" in budget_account(results)[1]
    assert advice(results) == ([], "") and not list(
        read_stored_trial(str(tmp_path), None).warnings()
    )
    assert_same_numbers(run_without_ray(job, tmp_path, ["seeds=1", "steps=12"]), results)


@pytest.mark.parametrize("is_optional", [True, False])
def test_an_optional_stage_that_ends_worse_leaves_the_design_before_it(tmp_path, is_optional):
    harm = {"unless_met": is_optional, "steps": 1, "optimizer.lr": 50}
    results = run_without_ray({"problem": "toy", "stages": [{"steps": 60}, harm]}, tmp_path)
    before, after = results.trials.sort_values("stage").itertuples()
    assert after.binary_loss > before.binary_loss
    assert results.best() == (before if is_optional else after).trial_id
    assert read_stored_trial(str(tmp_path), None).is_final


@pytest.mark.slow
def test_a_miss_ends_with_a_command_that_runs(tmp_path):
    path = job_file(tmp_path, flat_bend(0.01, size_nm=480, minutes=0.1))
    results = run_without_ray(path, tmp_path / "out")
    sentences, command = advice(results)
    assert "insertion loss, port 1 to 2, at 1550 nm" in sentences[0]
    _, _, file, _, change, _, out = shlex.split(command)
    assert (change, out) == ("problem.size_nm=[880,880]", f"{results.location}-larger")
    assert load_job(file, [change]).cells[0].problem.size_nm == (880, 880)
    # More budget may go on in the same folder, even where it gives the race more steps.
    more = run_without_ray(path, tmp_path / "out", ["budget.core_minutes=0.2"])
    assert {*results.trials["trial_id"]} < {*more.trials["trial_id"]}


@pytest.mark.slow
@pytest.mark.parametrize("targets", ["terms", pytest.param("windows", marks=pytest.mark.slow)])
def test_after_a_near_miss_the_advised_bound_is_met_by_the_same_design(tmp_path, targets):
    job, still = flat_bend(3), ["seeds=1", "steps=0"]
    reached = run_without_ray(job, tmp_path / "first", still).last_stage().ranked().iloc[0]
    least = 1 - 0.8 * (1 - reached["binary_rescored_transmission"])
    job["problem"].pop("targets")
    job["problem"] |= {
        "terms": {"targets": {"to": 2, "insertion_loss_db": 10 * math.log10(least)}},
        "windows": {"windows": [{"port": 2, "min": least}]},
    }[targets]
    results = run_without_ray(job_file(tmp_path, job), tmp_path / "second", still)
    _, _, file, *words, _, out = shlex.split(advice(results)[1])
    assert out.endswith("-looser")
    assert "met every target" in budget_account(run_without_ray(file, out, words[1::2]))[0]
