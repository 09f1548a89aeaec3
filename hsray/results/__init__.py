"""A sweep's results folder: Parquet is the record, and MLflow mirrors it."""

from hsray.results.reading_results import Results, load
from hsray.results.sharing import attach_report, save_report

__all__ = ["Results", "attach_report", "load", "save_report"]
