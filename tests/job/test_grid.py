import json
import pickle

import pytest

from hsray import InputError
from hsray.job import load_job

BEND = {"name": "bend", "grid_nm": 40}


def labels(job):
    return [cell.label for cell in job.cells]


def ids(job):
    return [trial.trial_id for trial in job.trials()]


def test_entries_override_and_lists_fan_out(write_job):
    job = load_job(
        write_job("""
            problem: toy
            optimizer: {name: sgd, lr: 0.01}
            seeds: [7, 3]
            grid:
              - {beta: 10, sigma: 1, optimizer.lr: 0.02}
              - {beta: 100, sigma: [3, 5]}
        """)
    )
    assert labels(job) == [
        "beta=10, sigma=1, optimizer.lr=0.02",
        "beta=100, sigma=3",
        "beta=100, sigma=5",
    ]
    assert job.cells[2].swept == {"beta": 100, "sigma": 5, "optimizer.lr": 0.01}
    assert {cell.run.optimizer.name for cell in job.cells} == {"sgd"}
    order = [(trial.run.seed, trial.run.sigma) for trial in job.trials()]
    assert order == [(7, 1), (7, 3), (7, 5), (3, 1), (3, 3), (3, 5)]
    assert (job.name, job.trial_count, len(set(ids(job)))) == ("job", 6, 6)
    assert json.loads(json.dumps(job.resolved()))["cells"][1]["settings"]["sigma"] == 3


@pytest.mark.parametrize(
    ("given", "expected"),
    [([1270, 1300], [(1270, 1300)]), ([[1270], [1290, 1300]], [(1270,), (1290, 1300)])],
)
def test_a_setting_that_is_a_list_fans_out_only_as_a_list_of_lists(given, expected):
    job = load_job({"problem": BEND, "grid": {"problem.wavelengths_nm": given}})
    assert [cell.problem.wavelengths_nm for cell in job.cells] == expected


def test_the_grid_reaches_into_a_list_by_index():
    ports = [{"side": "left"}, {"side": "right"}]
    problem = {"name": "waveguide", "grid_nm": 40, "ports": ports}
    job = load_job({"problem": problem, "grid": {"problem.ports.1.mode": [1, 2]}})
    assert [[port.mode for port in cell.problem.ports] for cell in job.cells] == [[1, 1], [1, 2]]
    assert job.cells[1].swept == {"problem.ports.1.mode": 2}


def test_names_and_mappings_fan_out():
    grid = {"problem": ["bend", "Mode Converter"], "optimizer": ["adam", {"name": "sgd", "lr": 2}]}
    job = load_job({"problem": {"grid_nm": 40}, "grid": grid})
    assert job.cells[0].label == "problem=bend, optimizer=adam"
    assert job.cells[3].problem.grid_nm == 40
    assert job.cells[3].swept == {
        "problem.name": "mode_converter",
        "optimizer.name": "sgd",
        "optimizer.lr": 2,
    }


def test_switching_the_ramp_keeps_its_settings():
    job = load_job({"problem": "toy", "ramp": {"factor": 4}, "grid": {"ramp": [False, True]}})
    assert [cell.swept["ramp"] for cell in job.cells] == [False, True]
    assert job.cells[1].run.ramp.factor == 4


def test_a_cell_or_seed_named_twice_runs_once():
    job = load_job({"problem": "toy", "seeds": [1, 1], "grid": [{"beta": [7, 7.0]}, {"beta": 7}]})
    assert job.trial_count == 1


def test_overrides_are_yaml():
    overrides = ["optimizer.lr=1e-2", "seeds=[4, 5]", "problem={size: 8}", "optimizer=sgd"]
    job = load_job({"problem": {"name": "toy", "target": 0.5}}, overrides)
    cell = job.cells[0]
    assert (cell.run.optimizer.name, cell.run.optimizer.lr) == ("sgd", 0.01)
    assert (cell.problem.size, cell.problem.target, list(job.seeds)) == (8, 0.5, [4, 5])


def test_an_override_that_the_grid_would_undo_is_refused():
    job = {"problem": "toy", "grid": [{"beta": [1, 2]}]}
    with pytest.raises(InputError, match="beta: the grid would override --set"):
        load_job(job, ["beta=3"])
    assert load_job(job, ["beta=3", "grid=null"]).cells[0].run.beta == 3
    assert labels(load_job(job, ["beta=3", "grid={sigma: [1, 2]}"])) == ["sigma=1", "sigma=2"]


def test_an_id_follows_the_settings_and_not_their_spelling():
    plain = ids(load_job({"problem": "toy", "beta": 7}))
    respelled = {"name": "other", "problem": {"name": "TOY", "size": 1024}, "grid": {"beta": 7.0}}
    assert ids(load_job(respelled)) == plain
    for change in ["beta=8", "seeds=[1]", "problem.size=9", "steps=3", "ramp=true"]:
        assert ids(load_job({"problem": "toy", "beta": 7}, [change])) != plain


def test_a_trial_survives_pickling():
    trial = next(load_job({"problem": BEND, "seeds": [3]}).trials())
    copy = pickle.loads(pickle.dumps(trial))
    assert (copy.trial_id, copy.settings()) == (trial.trial_id, trial.settings())
    assert copy.settings()["seed"] == 3


def test_a_dotted_name_changes_one_part_of_a_preset():
    job = load_job({"problem": BEND, "grid": {"problem.ports.1.side": ["bottom", "top"]}})
    assert [port.side for port in job.cells[1].problem.ports] == ["left", "top"]
    assert ids(job)[0] == ids(load_job({"problem": BEND}))[0]


def test_names_fan_out_where_a_list_of_pairs_is_one_value():
    def cell_count(targets):
        return len(load_job({"problem": "doe", "grid": {"problem.target_orders": targets}}).cells)

    assert cell_count(["all", "3x3"]) == 2
    assert cell_count([[-1, 0], [0, 0], [1, 0]]) == 1


def test_a_range_of_wavelengths_replaces_a_list():
    job = {"problem": {"name": "bend", "grid_nm": 40, "wavelengths_nm": [1270, 1290]}}
    band = "problem.wavelengths_nm={from: 1300, to: 1320, count: 3}"
    assert load_job(job, [band]).cells[0].problem.wavelengths_nm == (1300, 1310, 1320)
