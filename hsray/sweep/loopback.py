"""Starting Ray so that it talks to nothing but this machine. Imports no Ray itself."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

#: For any Ray process that hsray starts, a cluster's driver included.
QUIET = {
    "RAY_USAGE_STATS_ENABLED": "0",
    # `ray start` sends one report even when reports are off.
    "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:9",
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
}
#: Without it, Ray finds the machine's outward address and listens there.
LOOPBACK = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}


def head_environment(folder: Path) -> dict[str, str]:
    """The variables under which to start a head on loopback. It gets a home inside `folder`.

    A head queries cloud metadata addresses unless its home holds a cluster config. Workers need
    the real home back, for the user's credentials and caches.
    """
    home = folder / "home"
    home.mkdir(parents=True, exist_ok=True)
    (home / "ray_bootstrap_config.yaml").write_text("{}\n")
    user_packages = os.environ.get("PYTHONUSERBASE") or str(Path.home() / ".local")
    return QUIET | LOOPBACK | {"HOME": str(home), "PYTHONUSERBASE": user_packages}


@contextmanager
def environment(changes: Mapping[str, str]) -> Iterator[None]:
    """Set variables for a while."""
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
