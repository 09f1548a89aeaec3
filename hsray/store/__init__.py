"""A sweep's results folder: Parquet is the record, and MLflow mirrors it."""

from hsray.store.results import Results, load
from hsray.store.sharing import attach_report, save_report

__all__ = ["Results", "attach_report", "load", "save_report"]
