"""From a job file to validated settings to a list of trials."""

from hsray.job.loading import Job, load_job
from hsray.job.trial import Cell, Trial

__all__ = ["Cell", "Job", "Trial", "load_job"]
