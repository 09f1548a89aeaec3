"""The files that a job names: finding them, reading them once, and packing them to travel."""

import json
from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hsray.errors import InputError, collecting_warnings
from hsray.formats.layouts.drawing import LayerChoice
from hsray.formats.text import naming, user_path
from hsray.geometry.design import Design
from hsray.job.ports_from_layout import described_by_layout, leaves_its_ports_open
from hsray.job.stored_trial import read_stored_trial
from hsray.optimization.run_settings import RunSettings, StartSettings
from hsray.problems.columns import MISSED
from hsray.problems.design_files import design_in_file, sampled
from hsray.problems.problem import Problem
from hsray.problems.problem_settings import ProblemSettings
from hsray.problems.registry import is_user_problem, problem_settings
from hsray.problems.user_code import UserCode
from hsray.problems.user_problem import UserSettings, code_folder
from hsray.process.reading import is_process_file, spelled_out

#: A file with this suffix lies beside a bundled job. For each reference in the job, it has the
#: copy that stands for it.
_MANIFEST_SUFFIX = ".files"


class Sources:
    """The reader of the files that one job names: start designs, processes and the user's code.

    Args:
        job_file: The file to whose folder paths are relative. With none, the current folder counts.
        typed: The texts that were typed in a command. A path among them is relative to the current
            folder.

    Attributes:
        files: The local files that have been read so far.
        warnings: What the user should be told about them.
    """

    def __init__(self, job_file: Path | None = None, typed: Collection[str] = ()) -> None:
        if job_file:
            self._folder = job_file.absolute().parent
        else:
            self._folder = Path.cwd()
        self._typed = typed
        self.files: list[Path] = []
        self.warnings: list[str] = []

        # What has been read, by its *reference*: a text that holds all that decides the reading.
        self._designs: dict[str, Design] = {}
        #: The keys of each problem that a file completes.
        self._completed_problems: dict[str, dict[str, Any]] = {}
        self._code: dict[str, set[UserCode]] = {}
        #: Of a bundled job, the copy that stands for each reference.
        self._copies: dict[str, Any] = {}
        if job_file and _manifest_path(job_file).is_file():
            self._copies = json.loads(_manifest_path(job_file).read_text())

    def problem_settings(
        self, values: Mapping[str, Any], layout: tuple[str, LayerChoice] | None = None
    ) -> ProblemSettings:
        """Validate a problem, and read the files that it names.

        Args:
            values: The problem's keys, as a normalized job has them.
            layout: A layout file, and what to read of it. A waveguide device with no `ports` takes
                them from there.

        Returns:
            The problem's settings, with a snapshot of its code if it is a user's.
        """
        if not is_user_problem(values.get("name")):
            if not leaves_its_ports_open(values):
                layout = None
            values = self._completed_by_files(values, layout)
        name = str(values.get("name"))
        if name in self._copies:
            folder = self._folder / self._copies[name]
        else:
            folder = code_folder(name, self._base_folder(name))
        settings = problem_settings(values, "problem.", folder)

        if isinstance(settings, UserSettings):
            code = settings.code
            if code and not code.installed:
                self._code.setdefault(name, set()).add(code)
                self.files += [code.path_of(file) for file, _ in code.files]
        return settings

    def start_design(self, run: RunSettings, problem: Problem) -> Design | None:
        """Read the design from which a run starts.

        Args:
            run: The run's settings, whose `start` may name a file or an earlier sweep.
            problem: The problem that the design must fit.

        Returns:
            The design on the problem's region, or None if the run starts from noise or a shape.
        """
        start = run.start
        if start is None or start.shape:
            return None
        if start.design is None and start.sweep is None:
            raise InputError(
                "start: needs 'design', a file; 'sweep', a results folder; or 'shape'."
            )
        by_area = bool(run.outline) or run.corner is not None
        location = start.model_dump(exclude={"noise", "shape"})
        reference = json.dumps([location, problem.shape, problem.pixel_nm, by_area])
        if reference not in self._designs:
            key = "start.design"
            if start.sweep is not None:
                key = "start.sweep"
            with naming(key), collecting_warnings(self.warnings):
                self._designs[reference] = self._read_design(start, reference, problem, by_area)
        return replace(self._designs[reference], region=problem.region)

    def pack(self, job_file: Path) -> None:
        """Save all that was read beside `job_file`, where a job loaded from it will look first."""
        copies: dict[str, Any] = dict(self._completed_problems)
        for number, (reference, design) in enumerate(self._designs.items()):
            copies[reference] = f"start-{number}.npz"
            np.savez(
                job_file.with_name(copies[reference]), allow_pickle=False, **design.as_arrays()
            )
        for number, (name, snapshots) in enumerate(self._code.items()):
            copies[name] = f"code-{number}"
            for code in snapshots:
                code.write(job_file.with_name(copies[name]))
        _manifest_path(job_file).write_text(json.dumps(copies, indent=1))

    def _completed_by_files(
        self, values: Mapping[str, Any], layout: tuple[str, LayerChoice] | None
    ) -> Mapping[str, Any]:
        """Return a problem's keys with what its process file and its layout say written in."""
        process = values.get("process")
        preset = process
        if isinstance(process, Mapping):
            preset = process.get("preset")
        if not (layout or is_process_file(preset)):
            return values

        reference = json.dumps([values, repr(layout)], sort_keys=True)
        if reference in self._copies:
            self._completed_problems[reference] = self._copies[reference]
        if reference in self._completed_problems:
            return self._completed_problems[reference]

        completed = dict(values)
        if is_process_file(preset):
            self.files.append(Path(self._locate(str(preset))))
        if process is not None:
            with naming("problem.process"):
                completed["process"] = spelled_out(process, self._base_folder(str(preset)))
        if layout:
            layout_name, layer_choice = layout
            path = Path(self._locate(layout_name))
            with collecting_warnings(self.warnings):
                completed = described_by_layout(completed, path, layer_choice)
        self._completed_problems[reference] = completed
        return completed

    def _read_design(
        self, start: StartSettings, reference: str, problem: Problem, by_area: bool
    ) -> Design:
        """Read a start design from a bundle's copy, an earlier sweep or a file.

        `by_area` keeps a layout's edges where they are, within their pixels.
        """
        if reference in self._copies:
            with np.load(self._folder / self._copies[reference]) as arrays:
                return Design.of_arrays(problem.region, dict(arrays))

        if start.sweep is not None:
            earlier = read_stored_trial(self._locate(start.sweep), start.trial)
            self.warnings += (f"start.sweep: {warning}" for warning in earlier.warnings())
            verdict = earlier.assessment.verdict
            if verdict.word == MISSED:
                self.warnings.append(f"start.sweep: trial {earlier.trial_id}. {verdict.headline}")
            return earlier.design_for(problem)

        path = Path(self._locate(str(start.design)))
        self.files.append(path)
        design = design_in_file(problem, path, start.layer_choice, start.array)
        if by_area:
            return design
        return Design.of_pixels(problem.region, sampled(design, path))

    def _locate(self, name: str) -> str:
        """Return the absolute path of a file that the job names. A URI stays as it is."""
        if "://" in name:
            return name
        return str(self._base_folder(name) / user_path(name))

    def _base_folder(self, name: str) -> Path:
        """Return the folder to which a path is relative."""
        if name in self._typed:
            return Path.cwd()
        return self._folder


def _manifest_path(job_file: Path) -> Path:
    return job_file.with_name(job_file.name + _MANIFEST_SUFFIX)
