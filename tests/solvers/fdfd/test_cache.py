import zipfile
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import NamedTuple

import numpy as np
import pytest

import hsray
from hsray.solvers.fdfd.cache import cached


class Entry(NamedTuple):
    values: np.ndarray


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HSRAY_CACHE_DIR", str(tmp_path / "set-up cache"))
    return tmp_path / "set-up cache"


def fetch(key, builds=None):
    def build():
        if builds is not None:
            builds.append(key)
        return Entry(np.full(50_000, float(key)))

    return cached(Entry, (key,), build).values


def test_an_entry_is_built_once_and_holds_no_pickle(folder):
    builds = []
    assert fetch(3, builds)[0] == fetch(3, builds)[-1] == 3
    assert builds == [3]
    (path,) = folder.iterdir()
    assert zipfile.ZipFile(path).namelist() == ["values.npy"]


@pytest.mark.parametrize("damage", ["empty", "cut", "flipped", "pickle"])
def test_a_damaged_entry_is_rebuilt(folder, damage):
    fetch(3)
    (path,) = folder.iterdir()
    content = path.read_bytes()
    if damage == "pickle":
        np.savez(path, values=np.array([{}], dtype=object))
    else:
        flipped = content[:9000] + b"\x55" + content[9001:]
        path.write_bytes({"empty": b"", "cut": content[:9000], "flipped": flipped}[damage])
    builds = []
    assert (fetch(3, builds) == 3).all()
    fetch(3, builds)
    assert builds == [3]


def test_the_least_recently_used_entries_go_first(folder, monkeypatch):
    monkeypatch.setenv("HSRAY_CACHE_MB", "1")
    builds = []
    for key in (1, 2, 1, 3, 1, 2):
        fetch(key, builds)
    assert builds == [1, 2, 3, 2]
    assert sum(path.stat().st_size for path in folder.iterdir()) <= 10**6


def test_a_folder_that_cannot_be_made_is_done_without(folder):
    folder.write_text("a file in the way")
    assert fetch(3)[0] == 3


def test_racing_workers_all_get_whole_entries(folder, monkeypatch):
    monkeypatch.setenv("HSRAY_CACHE_MB", "1")
    keys = [1, 2, 3, 4] * 25
    with ProcessPoolExecutor(4, mp_context=get_context("fork")) as pool:
        found = list(pool.map(fetch, keys))
    assert all((values == key).all() for values, key in zip(found, keys, strict=True))


@pytest.mark.parametrize(
    "change",
    [
        {"wavelengths_nm": [1271]},
        {"core_permittivity": 12},
        {"cladding_permittivity": 2},
        {"pml_cells": 9},
        {"monitor_offset_nm": 80},
        {"ports": [{"side": "left"}, {"side": "bottom", "mode": 2}]},
    ],
)
def test_a_changed_device_does_not_get_the_old_set_up(folder, change):
    base = {"grid_nm": 40, "wavelengths_nm": [1270], "pml_cells": 8, "size_nm": [640, 640]}
    base["rescore"] = False
    design = np.random.default_rng(0).random((16, 16))
    hsray.make_problem("bend", **base).score(design)
    before = set(folder.iterdir())
    ours = hsray.make_problem("bend", **base | change).score(design)
    stock = hsray.make_problem("bend", **base | change, solver="ceviche").score(design)
    assert ours == pytest.approx(stock, abs=1e-8)
    assert len(set(folder.iterdir()) - before) == 1
