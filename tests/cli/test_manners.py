import json
import re
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import jsonschema
import pytest

from hsray.formats.document import read_document
from hsray.job import load_job
from hsray.job.starter import KINDS


def test_init_writes_a_valid_job_and_its_schema(cli):
    assert cli("init", "new folder").code == 0
    job_file = Path("new folder/job.yaml")
    schema_name = re.search(r"\$schema=(\S+)", job_file.read_text())[1]
    schema = json.loads(job_file.with_name(schema_name).read_text())
    jsonschema.validate(read_document(job_file), schema)
    assert load_job(job_file).asked and len(job_file.read_text().splitlines()) <= 16
    assert json.loads(cli("schema").out) == schema


@pytest.mark.parametrize(
    "options",
    [
        *(["--device", kind] for kind in KINDS if kind != "bend"),
        ["--device", "Splitter", "--process", "cornerstone_sin", "--band", "o"],
    ],
)
def test_init_writes_a_job_for_each_kind_of_device(cli, options):
    assert cli("init", *options).code == 0
    assert not load_job("job.yaml").warnings()


def test_init_finds_a_process_file_from_the_jobs_folder(cli):
    Path("my: process.yaml").write_text("preset: soi220")
    assert cli("init", "elsewhere", "--process", "my: process.yaml").code == 0
    assert load_job("elsewhere/job.yaml").files
    assert "Did you mean 'splitter'" in cli("init", "--device", "spliter").err


def test_plan_writes_a_budget_out_as_stages(cli):
    cli("init")
    assert cli("plan", "job.yaml", "--write", "staged.yaml").code == 0
    given, staged = load_job("job.yaml"), load_job("staged.yaml")
    assert not staged.asked and staged.cells[-1].cell_id == given.cells[-1].cell_id
    assert cli("plan", "job.yaml", "--write", "job.yaml").code == 2


def test_init_overwrites_only_when_told_to(cli):
    Path("job.yaml").write_text("mine")
    code, _, err = cli("init")
    assert (code, Path("job.yaml").read_text()) == (2, "mine")
    assert "--force" in err
    assert cli("init", "--force").code == 0
    assert load_job("job.yaml").name == "job"


def test_the_version_is_the_packages(cli):
    assert cli("--version") == (0, f"hsray {version('hsray')}\n", "")


def test_the_shell_completes_commands_and_options(cli, monkeypatch):
    monkeypatch.setenv("_HSRAY_COMPLETE", "complete_bash")
    for words, completion in [("hsray exp", "export"), ("hsray score --js", "--json")]:
        monkeypatch.setenv("COMP_WORDS", words)
        monkeypatch.setenv("COMP_CWORD", str(words.count(" ")))
        assert cli().out.split() == [completion]


def test_help_loads_no_heavy_library():
    command = [sys.executable, "-X", "importtime", "-m", "hsray", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in loaded
    assert not loaded & {"ray", "mlflow", "torch", "numpy", "pandas", "pydantic"}
    assert "export" in done.stdout


@pytest.mark.parametrize("command", ["run", "plan"])
def test_a_bad_job_is_refused_before_anything_is_written(cli, command):
    Path("job.yaml").write_text("problem: toy\nbeta: -1")
    code, _, err = cli(command, "job.yaml")
    assert (code, err) == (2, "error: job.yaml: beta: should be greater than 0; got -1.\n")
    assert list(Path().iterdir()) == [Path("job.yaml")]
