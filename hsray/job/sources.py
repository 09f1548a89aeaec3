"""The files that a job names: finding them, reading them once, and packing them to travel."""

import json
from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hsray.errors import InputError, noting
from hsray.formats.layouts.drawing import LayerChoice
from hsray.formats.text import naming, user_path
from hsray.geometry.design import Design
from hsray.job.ports_from_layout import described_by_layout, leaves_its_ports_open
from hsray.job.stored_trial import earlier_trial
from hsray.optimization.run_settings import RunSettings, StartSettings
from hsray.problems.columns import MISSED
from hsray.problems.design_files import design_in_file, sampled
from hsray.problems.problem import Problem
from hsray.problems.problem_settings import ProblemSettings
from hsray.problems.registry import is_user_problem, problem_settings
from hsray.problems.user_code import UserCode
from hsray.problems.user_problem import UserSettings, code_folder
from hsray.process.reading import is_process_file, spelled_out

#: Beside a bundled job: for each reference in the job, the copy that stands for it.
_MANIFEST_SUFFIX = ".files"


class Sources:
    """Paths are relative to the job file, but those `typed` in a command to the current folder."""

    def __init__(self, job_file: Path | None = None, typed: Collection[str] = ()) -> None:
        self._folder = job_file.absolute().parent if job_file else Path.cwd()
        self._typed = typed
        self._designs: dict[str, Design] = {}
        #: The keys of each problem that a file completes.
        self._completed: dict[str, dict[str, Any]] = {}
        self._code: dict[str, set[UserCode]] = {}
        self._copies: dict[str, Any] = {}
        self.files: list[Path] = []
        self.warnings: list[str] = []
        if job_file and _manifest(job_file).is_file():
            self._copies = json.loads(_manifest(job_file).read_text())

    def problem_settings(
        self, values: Mapping[str, Any], layout: tuple[str, LayerChoice] | None = None
    ) -> ProblemSettings:
        """A problem's validated settings, with a snapshot of its code if it is a user's.

        A waveguide device with no `ports` takes them from the `layout`.
        """
        if not is_user_problem(values.get("name")):
            values = self._with_its_files(values, layout if leaves_its_ports_open(values) else None)
        name = str(values.get("name"))
        if name in self._copies:
            folder = self._folder / self._copies[name]
        else:
            folder = code_folder(name, self._start_of(name))
        settings = problem_settings(values, "problem.", folder)
        if isinstance(settings, UserSettings) and (code := settings.code) and not code.installed:
            self._code.setdefault(name, set()).add(code)
            self.files += [code.path_of(file) for file, _ in code.files]
        return settings

    def start_design(self, run: RunSettings, problem: Problem) -> Design | None:
        """The design that the run's `start` names, once it is known to fit the problem."""
        if (start := run.start) is None or start.shape:
            return None
        if start.design is None and start.sweep is None:
            raise InputError(
                "start: needs 'design', a file; 'sweep', a results folder; or 'shape'."
            )
        by_area = bool(run.outline) or run.corner is not None
        names = start.model_dump(exclude={"noise", "shape"})
        reference = json.dumps([names, problem.shape, problem.pixel_nm, by_area])
        if reference not in self._designs:
            key = "start.design" if start.sweep is None else "start.sweep"
            with naming(key), noting(self.warnings):
                self._designs[reference] = self._read(start, reference, problem, by_area)
        return replace(self._designs[reference], region=problem.region)

    def pack(self, job_file: Path) -> None:
        """Save all that was read beside `job_file`, where a job loaded from it will look first."""
        copies: dict[str, Any] = dict(self._completed)
        for number, (reference, design) in enumerate(self._designs.items()):
            copies[reference] = f"start-{number}.npz"
            np.savez(
                job_file.with_name(copies[reference]), allow_pickle=False, **design.as_arrays()
            )
        for number, (name, snapshots) in enumerate(self._code.items()):
            copies[name] = f"code-{number}"
            for code in snapshots:
                code.write(job_file.with_name(copies[name]))
        _manifest(job_file).write_text(json.dumps(copies, indent=1))

    def _with_its_files(
        self, values: Mapping[str, Any], layout: tuple[str, LayerChoice] | None
    ) -> Mapping[str, Any]:
        process = values.get("process")
        base = process.get("preset") if isinstance(process, Mapping) else process
        if not (layout or is_process_file(base)):
            return values
        reference = json.dumps([values, repr(layout)], sort_keys=True)
        if reference in self._copies:
            self._completed[reference] = self._copies[reference]
        if reference not in self._completed:
            completed = dict(values)
            if is_process_file(base):
                self.files.append(Path(self._locate(str(base))))
            if process is not None:
                with naming("problem.process"):
                    completed["process"] = spelled_out(process, self._start_of(str(base)))
            if layout:
                path = Path(self._locate(layout[0]))
                with noting(self.warnings):
                    completed = described_by_layout(completed, path, layout[1])
            self._completed[reference] = completed
        return self._completed[reference]

    def _read(
        self, start: StartSettings, reference: str, problem: Problem, by_area: bool
    ) -> Design:
        """`by_area` keeps a layout's edges where they are, within their pixels."""
        if reference in self._copies:
            with np.load(self._folder / self._copies[reference]) as arrays:
                return Design.of_arrays(problem.region, dict(arrays))
        if start.sweep is not None:
            earlier = earlier_trial(self._locate(start.sweep), start.trial)
            self.warnings += (f"start.sweep: {warning}" for warning in earlier.warnings())
            if (verdict := earlier.assessment.verdict).word == MISSED:
                self.warnings.append(f"start.sweep: trial {earlier.trial_id}. {verdict.headline}")
            return earlier.design_for(problem)
        path = Path(self._locate(str(start.design)))
        self.files.append(path)
        design = design_in_file(problem, path, start.layer_choice, start.array)
        return design if by_area else Design.of_pixels(problem.region, sampled(design, path))

    def _locate(self, name: str) -> str:
        if "://" in name:
            return name
        return str(self._start_of(name) / user_path(name))

    def _start_of(self, name: str) -> Path:
        return Path.cwd() if name in self._typed else self._folder


def _manifest(job_file: Path) -> Path:
    return job_file.with_name(job_file.name + _MANIFEST_SUFFIX)
