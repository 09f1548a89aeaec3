"""Short ways for a test to write, read and score a design."""

from hsray.formats.layouts.writer import LayoutOptions
from hsray.geometry.design import Design
from hsray.optimization.shorthands import etch_corner_set
from hsray.problems.design_files import design_in_file, sampled
from hsray.problems.layout_file import export_layout
from hsray.scoring.final_design import assess
from hsray.scoring.requirements import Requirements


def as_design(problem, drawn):
    return drawn if isinstance(drawn, Design) else Design.of_pixels(problem.region, drawn)


def write_gds(path, problem, drawn, **options):
    export_layout(path, problem, as_design(problem, drawn), LayoutOptions(**options))


def read_pixels(problem, path, choice=None):
    return sampled(design_in_file(problem, path, choice), path)


def scores_of(problem, drawn, etch_nm, is_robust=False):
    requirements = Requirements(own_corners=etch_corner_set(etch_nm, is_required=is_robust))
    return assess(problem, as_design(problem, drawn), requirements)
