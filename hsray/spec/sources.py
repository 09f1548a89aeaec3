"""The files that a job names: finding them, reading them once, and packing them to travel."""

import json
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from hsray.errors import InputError
from hsray.fabrication.gds import parse_layer
from hsray.fabrication.gds_reader import LayerChoice
from hsray.fabrication.outline import Outline
from hsray.fabrication.reading import read_design_for, read_drawing
from hsray.files.text import naming, user_path
from hsray.optimization.settings import RunSettings, StartSettings
from hsray.problems.base import Problem, ProblemSettings
from hsray.problems.registry import problem_settings
from hsray.problems.user import UserSettings, code_folder
from hsray.problems.user_code import UserCode
from hsray.spec.earlier import earlier_trial

#: Beside a bundled job: for each reference in the job, the copy that stands for it.
_MANIFEST_SUFFIX = ".files"


class Sources:
    """Paths are relative to the job file, but those `typed` in a command to the current folder."""

    def __init__(self, job_file: Path | None = None, typed: Collection[str] = ()) -> None:
        self._folder = job_file.absolute().parent if job_file else Path.cwd()
        self._typed = typed
        self._designs: dict[str, np.ndarray] = {}
        self._code: dict[str, set[UserCode]] = {}
        self._copies: dict[str, str] = {}
        self.files: list[Path] = []
        self.notices: list[str] = []
        if job_file and _manifest(job_file).is_file():
            self._copies = json.loads(_manifest(job_file).read_text())

    def problem_settings(self, values: Mapping[str, Any]) -> ProblemSettings:
        """A problem's validated settings, with a snapshot of its code if it is a user's."""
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

    def start_design(self, run: RunSettings, problem: Problem) -> np.ndarray | None:
        """The design that the run's `start` names, once it is known to fit the problem."""
        if (start := run.start) is None:
            return None
        if start.design is None and start.sweep is None:
            raise InputError("start: needs 'design', a file, or 'sweep', a results folder.")
        pixels = problem.shape, problem.pixel_nm, bool(run.outline)
        reference = json.dumps(
            [start.design, start.sweep, start.trial, start.layer, start.array, *pixels]
        )
        if reference not in self._designs:
            with naming("start.design" if start.sweep is None else "start.sweep"):
                self._designs[reference] = self._read(start, reference, problem, bool(run.outline))
        return self._designs[reference]

    def pack(self, job_file: Path) -> None:
        """Save all that was read beside `job_file`, where a job loaded from it will look first."""
        copies = {}
        for number, (reference, design) in enumerate(self._designs.items()):
            copies[reference] = f"start-{number}.npy"
            np.save(job_file.with_name(copies[reference]), design)
        for number, (name, snapshots) in enumerate(self._code.items()):
            copies[name] = f"code-{number}"
            for code in snapshots:
                code.write(job_file.with_name(copies[name]))
        _manifest(job_file).write_text(json.dumps(copies, indent=1))

    def _read(
        self, start: StartSettings, reference: str, problem: Problem, by_area: bool
    ) -> np.ndarray:
        """`by_area` keeps a layout's edges where they are, within their pixels."""
        if reference in self._copies:
            return np.load(self._folder / self._copies[reference])
        if start.sweep is not None:
            earlier = earlier_trial(self._locate(start.sweep), start.trial)
            self.notices += (f"start.sweep: {flaw}" for flaw in earlier.flaws())
            return earlier.design_for(problem)
        path = Path(self._locate(str(start.design)))
        self.files.append(path)
        layer = None if start.layer is None else parse_layer(start.layer, "layer")
        read = read_drawing if by_area else read_design_for
        drawing = read(problem, path, LayerChoice(layer, "start.layer"), start.array)
        return drawing.covered(problem) if isinstance(drawing, Outline) else drawing

    def _locate(self, name: str) -> str:
        if "://" in name:
            return name
        return str(self._start_of(name) / user_path(name))

    def _start_of(self, name: str) -> Path:
        return Path.cwd() if name in self._typed else self._folder


def _manifest(job_file: Path) -> Path:
    return job_file.with_name(job_file.name + _MANIFEST_SUFFIX)
