"""The environment variables under which Ray talks to nothing but this machine.

This module does not import Ray, because Ray reads some of the variables as it is imported.
"""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

#: These turn off usage reports in any Ray process that hsray starts, a cluster's driver included.
QUIET = {
    "RAY_USAGE_STATS_ENABLED": "0",
    # `ray start` sends one report even when reports are off.
    "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:9",
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
}
#: Without this, Ray finds the machine's outward address and listens there.
LOOPBACK = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}


def head_environment(folder: Path) -> dict[str, str]:
    """Make a private home for a Ray head, and return the variables that keep it on loopback.

    A head queries cloud metadata addresses unless its home holds a cluster config. Workers need
    the real home back, for the user's credentials and caches.

    Args:
        folder: A private folder, in which the head's home is made.

    Returns:
        The environment variables under which to start the head.
    """
    home = folder / "home"
    home.mkdir(parents=True, exist_ok=True)
    (home / "ray_bootstrap_config.yaml").write_text("{}\n")
    user_packages = os.environ.get("PYTHONUSERBASE") or str(Path.home() / ".local")
    return QUIET | LOOPBACK | {"HOME": str(home), "PYTHONUSERBASE": user_packages}


@contextmanager
def environment(changes: Mapping[str, str]) -> Iterator[None]:
    """Set the environment variables in `changes`, and restore them when the block ends."""
    before = {name: os.environ.get(name) for name in changes}
    os.environ.update(changes)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value
