"""Where results that only save time are kept."""

import os
from pathlib import Path

import platformdirs


def cache_folder() -> Path:
    return Path(os.environ.get("HSRAY_CACHE_DIR") or platformdirs.user_cache_dir("hsray"))
