"""The one rule for what a test needs and a machine may lack: skip, but under CI fail."""

import os
import shutil
import subprocess

import pytest


def lacking(reason):
    # `.ci/run` installs every tool, so there a skip would hide a step that is missing.
    if os.environ.get("HSRAY_REQUIRE_TOOLS"):
        pytest.fail(f"{reason}, and HSRAY_REQUIRE_TOOLS is set", pytrace=False)
    pytest.skip(reason)


def program(*names):
    """The path of the first of these programs that is on PATH."""
    return next(filter(None, map(shutil.which, names)), None) or lacking(
        f"needs {names[0]} on PATH"
    )


def chromium():
    return program("chromium", "chromium-browser")


def permission(what, *command):
    """For what a sandbox may forbid, such as tracing or namespaces."""
    if subprocess.run([program(command[0]), *command[1:]], capture_output=True).returncode:
        lacking(f"this machine does not allow {what}")


def namespaces(*flags):
    permission("namespaces", "unshare", *flags, "true")
