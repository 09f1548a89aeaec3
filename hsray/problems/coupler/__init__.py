"""A line grating coupler: a waveguide device that is one row of teeth under a fibre."""

from hsray.problems.coupler.coupler_problem import CouplerProblem
from hsray.problems.coupler.coupler_settings import CouplerSettings

__all__ = ["CouplerProblem", "CouplerSettings"]
