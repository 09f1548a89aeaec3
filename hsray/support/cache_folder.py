"""Where results that only save time are kept."""

import os
from pathlib import Path

import platformdirs


def cache_folder() -> Path:
    """Return `HSRAY_CACHE_DIR`, or else hsray's folder in the user's cache. It may not exist."""
    folder = os.environ.get("HSRAY_CACHE_DIR") or platformdirs.user_cache_dir("hsray")
    return Path(folder)
