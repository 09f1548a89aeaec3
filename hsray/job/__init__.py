"""The way from a job file to validated settings, and from those to a list of trials.

Start with `loading`, which reads a job file into a `Job` (`validated_job`). A job has cells, one
for each point of its grid or search in each stage, and a trial is one seed in one cell (`trial`).
A job with a budget is first spelled out as an ordinary staged job (`budget`).
"""

from hsray.job.loading import load_job
from hsray.job.trial import Cell, Trial
from hsray.job.validated_job import Job

__all__ = ["Cell", "Job", "Trial", "load_job"]
