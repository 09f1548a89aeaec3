import json

import pytest

import hsray
from hsray import InputError
from hsray.formats.document import parse
from hsray.job import load_job

CLEAN = "name: Müller\nproblem: toy\noptimizer:\n  lr: 0.01\nseeds: 2\n"
VALUES = {"name": "Müller", "problem": "toy", "optimizer": {"lr": 0.01}, "seeds": 2}


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        ("\ufeff" + CLEAN).encode("utf-16-be"),
        CLEAN.encode("utf-32"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(" ", "\xa0"),
        CLEAN.replace("0.01", "1e-2"),
        CLEAN.replace("toy", "Toy"),
        CLEAN.replace("optimizer:\n  lr", "optimizer.lr"),
        CLEAN + "ramp: off\nrobust: no\nearly_stopping: No\nresources:\n#  cpus: 2\n",
        CLEAN.replace("ü", "u\u0308"),
        f"---\n{CLEAN}---\n",
        (CLEAN + "# 5 µm\n").encode("cp1252"),
        CLEAN.replace(": ", ":\t").replace("\n", "\t# a note\n"),
        json.dumps(VALUES, indent="\t"),
        json.dumps({"$schema": "hsray.schema.json", **VALUES}).replace("0.01", "1E-2"),
    ],
)
def test_a_job_as_people_save_it_reads_like_the_clean_one(write_job, content):
    job = load_job(write_job(content, "my jobs/a job.yaml"))
    # The document alone keeps the user's own spelling.
    unspelled = {"document": None}
    assert job.resolved() | unspelled == load_job(VALUES).resolved() | unspelled


@pytest.mark.parametrize("name", ["1.10", "2026-01-02", "no", "007", "辫笔 👩\u200d🔬"])
def test_a_name_stays_text(write_job, name):
    assert load_job(write_job(f"name: {name}\nproblem: toy")).name == name


def test_anchors_and_merges_work(write_job):
    job = load_job(write_job("problem: toy\ngrid:\n- &a {beta: 2, sigma: 1}\n- {<<: *a, beta: 3}"))
    assert [(cell.run.beta, cell.run.sigma) for cell in job.cells] == [(2, 1), (3, 1)]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("- toy", "key: value"),
        ("beta: 3", "problem: is required"),
        ("problem: [toy, bend]", "problem: cannot be"),
        ("problem: bnd", "Did you mean 'bend'"),
        ("problem: toy\nseds: 3", "seds: unknown key. Did you mean 'seeds'"),
        ("problem: {name: toy, sise: 3}", "problem.sise: unknown key. Did you mean 'size'"),
        ("problem: bend\ngrid_nm: 20", "Did you mean 'problem.grid_nm'"),
        ("problem: toy\ngrid: {lr: [1, 2]}", "Did you mean 'optimizer.lr'"),
        ("problem: toy\ngrid: {beta:1}", "space after the colon"),
        ("```yaml\nproblem: toy\n```", "Remove the lines with ```"),
        ('{\n  // mine\n  "problem": "toy"\n}', "comment starts with #"),
        ("problem: {name: bend, ports.2.mode: 1}", "problem.ports: .* index below 2"),
        ("problem: {name: mode_converter, ports.1.mode: 9}", "cannot carry mode 9"),
        ('problem: toy\nstart: "a\\0"', "not text"),
        ("problem: toy\nstart: ~draft.csv", "~draft.csv: no such file"),
        ("problem: toy\nseed: 3", "takes 'seeds'"),
        ("problem: toy\nseeds: 0", "seeds: should be a count of 1 or more"),
        ("problem: toy\nseeds: [1, -1]", "seeds: should be"),
        ("problem: toy\nseeds: true", "seeds: should be"),
        ("problem: toy\nsteps: many", "steps: should be a valid integer"),
        ("problem: toy\nbeta: 0\ngrid: {sigma: 1}", r"yaml: beta: should be greater than 0"),
        ("problem: toy\nbeta: .nan", "beta: should be a finite number"),
        ("problem: toy\nbeta: [1, 2]", "beta: .* put it in the grid"),
        ("problem: toy\ngrid: [{}, {sigma: [1, -1]}]", "grid entry 2: sigma: should be greater"),
        ("problem: toy\ngrid: []", "grid: is empty"),
        ("problem: toy\ngrid:", "grid: is empty"),
        ("problem: toy\ngrid: [beta]", "list of mappings"),
        ("problem: toy\ngrid: {beta: []}", "beta: the list is empty"),
        ("problem: toy\ngrid: {bta: 1}", "grid entry 1: bta: unknown key. Did you mean 'beta'"),
        ("problem: toy\ngrid: {seeds: 2}", "seeds: the grid cannot vary it"),
        ("problem: toy\nmin_feature_nm: 80", "min_feature_nm: 'toy' has no pixel size"),
        ("problem: {name: bend, grid_nm: 30}", "off the grid; .* multiple of grid_nm = 30"),
        ("problem: {name: bend, ports: [{side: left}, {side: top, mode: 9}]}", "cannot carry"),
        ("problem: toy\nname: ../up", "name: should be fit to name a folder"),
        ("problem: toy\nbeta: 1\nbeta: 2", "line 3: the key 'beta' is given twice"),
        ("a: &a {x: 1}\nb: {<<: *a, y: 1, y: 2}", "line 2: the key 'y' is given twice"),
        ('{"problem": "toy", "beta": 1, "beta": 2}', "'beta' is given twice"),
        ("problem: toy\noptimizer: {lr: 1}\noptimizer.lr: 2", "optimizer.lr: is given twice"),
        ("problem:\n\tname: toy", "line 2.*not tabs"),
        ("problem: toy\n---\nproblem: bend", "second document"),
        ("problem: !!python/name:os.getcwd ''", "tag .* is not allowed"),
        ("problem: toy\nname: Müller".encode("cp437"), "name: .* Save the file as UTF-8"),
        ("problem: toy".encode("utf-16-be"), "not a text file.*save it as UTF-8"),
        (b"\x00\x01\x00\x00\x02\x03" * 9, "not a text file"),
        ("problem: toy\nstart: {noise: 1}", "start: needs 'design'"),
        ("problem: toy\nstart: absent.csv", "start.design: .*absent.csv: no such file"),
    ],
)
def test_a_bad_job_is_refused_by_file_and_key(write_job, content, message):
    path = write_job(content)
    with pytest.raises(InputError, match=message) as refusal:
        load_job(path)
    assert str(refusal.value).startswith(str(path))


def bomb(entry):
    levels = [f"a{n}: &a{n} {entry(', '.join([f'*a{n - 1}'] * 10))}" for n in range(1, 15)]
    return "\n".join(["problem: toy", "a0: &a0 {x: 1}", *levels])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (bomb(lambda aliases: f"[{aliases}]"), "aliases expand"),
        (bomb(lambda aliases: f"{{<<: [{aliases}]}}"), "aliases expand"),
        ("problem: &a [*a]", "refers to itself"),
        ("problem: " + "[" * 100_000, "levels deep"),
        ("[" * 100_000, "levels deep"),
        (json.dumps({"a." * 3000: 1}), "levels deep"),
        ("problem: toy\n#" + "x" * 2**20, "limit of 1 MB"),
        ("problem: toy\nseeds: 1000000000000", "limit of 1,000,000 trials"),
        ("problem: toy\nseeds: 500001\ngrid: {beta: [1, 2]}", "limit of 1,000,000 trials"),
        (f"problem: toy\ngrid: {{beta: &a {[*range(1, 999)]}, sigma: *a, steps: *a}}", "100,000"),
    ],
    ids=lambda value: value[:20],
)
def test_a_job_past_a_limit_is_refused(write_job, content, message):
    with pytest.raises(InputError, match=message):
        load_job(write_job(content))


def test_a_job_at_the_limit_is_not_spelled_out():
    job = load_job({"problem": "toy", "seeds": 1_000_000})
    assert (job.trial_count, next(job.trials()).seed) == (1_000_000, 0)


def test_a_missing_file_suggests_its_neighbour(write_job):
    with pytest.raises(InputError, match=r"no such file. Did you mean .*job\.yaml"):
        load_job(write_job("problem: toy").with_suffix(".yml"))


@pytest.mark.parametrize("override", ["beta", "=3", "beta=", "beta=[1"])
def test_a_bad_override_is_named(override):
    with pytest.raises(InputError, match="--set"):
        load_job({"problem": "toy"}, [override])


LEFT = {"side": "left"}


def device(**keys):
    return {"problem": {"name": "bend", "grid_nm": 40} | keys}


def test_one_message_lists_every_fault():
    ports = [LEFT | {"width_nm": 450}, {"side": "right", "offset_nm": 500, "mode": 7}]
    job = device(ports=ports, padding_nm=30, colour=1) | {"beta": -1, "seds": 2, "seeds": 0}
    with pytest.raises(hsray.InputError) as refusal:
        load_job(job | {"grid": [{"sigma": -1}, {"bta": 1}]})
    keys = "ports.0.width_nm ports.1.offset_nm ports.1.mode padding_nm colour beta seds seeds"
    for key in [*keys.split(), "entry 1: sigma", "entry 2: bta"]:
        assert str(refusal.value).count(f"{key}:") == 1, key


@pytest.mark.parametrize("item", ["1", "{a: b}"])
def test_dense_yaml_is_within_the_limits(item):
    assert parse(f"a: [{','.join([item] * 20_000)}]")["a"][-1] in (1, {"a": "b"})


@pytest.mark.parametrize(
    ("text", "value"),
    [("1e-2", 0.01), ("010", 10), ("0x1F", 31), ("1_000", 1000), ("-.5", -0.5), ("no", "no")]
    + [("'1'", "1"), ("!!str 2", "2"), ("1:30", "1:30"), ("~", None), ("TRUE", True), ("2.", 2.0)],
)
def test_scalars_follow_yaml_1_2(text, value):
    found = parse(f"a: {text}")["a"]
    assert (found, type(found)) == (value, type(value))
