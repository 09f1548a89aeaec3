"""What travels to a cluster: hsray's own code, and the settings that hold no secret."""

import os
import shutil
from pathlib import Path
from typing import Any

from hsray.errors import InputError
from hsray.results.mirror.tracking import without_secrets
from hsray.support.revision import package_version
from hsray.sweep.loopback import QUIET

# Anyone who can list a cluster's jobs can read these, so credentials stay out.
_FORWARDED_VARIABLES = (
    "MLFLOW_TRACKING_URI",
    "AWS_ENDPOINT_URL",
    "AWS_ENDPOINT_URL_S3",
    "AWS_REGION",
    "AWS_DEFAULT_REGION",
)


def runtime_environment(staging_folder: Path, with_mlflow: bool) -> dict[str, Any]:
    """Copy hsray's code to a staging folder, and return the `runtime_env` that ships it.

    Nodes keep the code by its hash, with what numba compiles from it.

    Args:
        staging_folder: Where the copy lies until Ray has uploaded it.
        with_mlflow: Whether the address of the MLflow server travels too.

    Returns:
        Ray's `runtime_env`, with the keys `py_modules` and `env_vars`.

    Raises:
        InputError: If a variable that would travel holds a password.
    """
    code = staging_folder / "hsray"
    shutil.copytree(Path(__file__).parents[1], code, ignore=shutil.ignore_patterns("__pycache__"))
    # So that the results name this version, whichever the nodes have installed.
    metadata = staging_folder / f"hsray-{package_version()}.dist-info"
    metadata.mkdir()
    (metadata / "METADATA").write_text(
        f"Metadata-Version: 2.1\nName: hsray\nVersion: {package_version()}\n"
    )
    variables = _forwarded_variables(with_mlflow)
    return {"py_modules": [str(code), str(metadata)], "env_vars": QUIET | variables}


def _forwarded_variables(with_mlflow: bool) -> dict[str, str]:
    """Return the variables of this process that the cluster gets, and refuse a password in one."""
    variables = {name: os.environ[name] for name in _FORWARDED_VARIABLES if os.environ.get(name)}
    if not with_mlflow:
        variables.pop("MLFLOW_TRACKING_URI", None)
    for name, value in variables.items():
        if without_secrets(value) != value:
            raise InputError(
                f"{name}: holds a password, which Ray would show with the job. "
                "Take it out, and give the cluster's nodes the credentials themselves."
            )
    return variables
