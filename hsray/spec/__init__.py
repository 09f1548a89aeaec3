"""From a job file to validated settings to a list of trials."""

from hsray.spec.job import Job, load_job
from hsray.spec.trial import Cell, Trial

__all__ = ["Cell", "Job", "Trial", "load_job"]
