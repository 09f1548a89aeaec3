"""A focusing coupler's whole layout in 3D, beside its own cross-section.

`python -m benchmarks.focusing_couplers JOB LAYOUT CELL_NM` takes a job of a `grating_coupler`, and
a layout that is its own mirror image. It needs some ten core-minutes and 10 GB.
"""

import math
import sys
from pathlib import Path

import klayout.db as db
import numpy as np

import hsray
from hsray.formats.layouts.drawing import LayerChoice
from hsray.geometry.design import Design
from hsray.geometry.outline import Outline
from hsray.geometry.teeth import Teeth
from hsray.job.named_problem import changed_problem, load_problem
from hsray.problems.coupler import CouplerProblem
from hsray.problems.coupler.fan import has_its_guide_on_the_right
from hsray.problems.design_files import design_in_file, drawing_in
from hsray.problems.problem import Problem
from hsray.problems.waveguide.coupling import peak_metrics


def in_3d(line: CouplerProblem, teeth: Teeth, layout: Path) -> tuple[Problem, Design]:
    """The layout with its guide on the left, under the same fibre."""
    settings = line.settings
    drawing = drawing_in(layout.read_bytes(), LayerChoice(), settings.process)
    box, unit_nm = drawing.extent(), drawing.unit_nm
    size_nm = [200 * math.ceil(nm * unit_nm / 200) for nm in (box.width(), box.height())]
    place = db.Trans(-box.left, round(size_nm[1] / 2 / unit_nm) - box.center().y)
    if has_its_guide_on_the_right(drawing):
        place = db.Trans(db.Trans.M90, box.width(), 0) * place
    masks = {m: Outline(p.transformed(place), unit_nm) for m, p in drawing.solid_in(box).items()}
    mask = line.region.masks[0]
    fan = min((each.bbox() for each in masks[mask].polygons.each_merged()), key=lambda b: b.left)
    x_nm = fan.right * unit_nm - teeth.edges_nm[mask][0] + line.fibre_x_nm
    problem = hsray.make_problem(
        "waveguide",
        **settings.model_dump(include={"process", "wavelengths_nm", "polarization", "cell_nm"}),
        size_nm=size_nm,
        ports=[{"side": "left", "width_nm": settings.layout.guide_width_nm}],
        fibre=settings.fibre.model_dump(exclude={"x_range_nm"}) | {"x_nm": x_nm},
        grid_nm=20,
        symmetry="mirror_y",
        rescore=False,
    )
    return problem, Design(problem.region, masks)


def main(job: str, layout: str, cell_nm: str) -> None:
    line, _ = load_problem(job)
    band_nm = np.mean(line.settings.model_dump()["wavelengths_nm"]) + np.linspace(-40, 40, 17)
    line, _ = changed_problem(line, [f"wavelengths_nm={band_nm.tolist()}", f"cell_nm={cell_nm}"])
    design = design_in_file(line, Path(layout))
    line = line.with_free(design.free)
    assert isinstance(line, CouplerProblem)
    for problem, drawn in ((line, design), in_3d(line, Teeth.of_design(design), Path(layout))):
        x = drawn.pixels()
        # The solver folds only what is symmetric to the last bit, which a kit's rounding is not.
        powers = abs(problem.solve(problem.checked((x + x[..., ::-1]) / 2))[..., 0].numpy()) ** 2
        print(problem.model, peak_metrics(band_nm, powers[:, 1]), *powers.T.round(4), sep="\n  ")


if __name__ == "__main__":
    main(*sys.argv[1:])
