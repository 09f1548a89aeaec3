"""One design in every format, each saved by that format's own library."""

import gzip
import json
import struct
import zipfile
import zlib
from pathlib import Path

import gdstk
import h5py
import hdf5storage
import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
import scipy.sparse

import hsray
from hsray.cli import main
from hsray.errors import InputError
from hsray.formats import packed
from hsray.formats.layouts import reader

PROBLEM = ["--set", "grid_nm=40", "--set", "size_nm=[1600, 1200]", "--set", "rescore=false"]
DESIGN = np.random.default_rng(0).random((40, 30)) < 0.5
DESIGN[[0, -1], 10:20] = True
OTHERS = {"x_nm": np.arange(40.0), "beta": 100.0}


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def hsray_says(capsys):
    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main(list(map(str, arguments)))
        return stop.value.code, *capsys.readouterr()

    return run


def problem():
    return hsray.make_problem("mode_converter", grid_nm=40, size_nm=[1600, 1200], rescore=False)


def library(shift_um=(0, 0), *extras):
    corners = np.argwhere(DESIGN) * 0.04 + shift_um
    squares = (gdstk.rectangle(tuple(c), tuple(c + 0.04), layer=1) for c in corners)
    return gdstk.Library().add(gdstk.Cell("top").add(*squares, *extras))


def gzipped_gds(path):
    library().write_gds("plain.gds")
    path.write_bytes(gzip.compress(Path("plain.gds").read_bytes()))


def kit_layout(path):
    guides = [gdstk.rectangle((s * 0.8, -0.2), (s * 2, 0.2), layer=1) for s in (-1, 1)]
    pin = gdstk.FlexPath([(1.95, 0), (2.05, 0)], 0.4, layer=1, datatype=10)
    bounds = gdstk.rectangle((-2, -1), (2, 1), layer=68)
    library((-0.8, -0.6), *guides, pin, bounds, gdstk.Label("opt1", (2, 0))).write_gds(path)


def hdf5(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("run/design", data=DESIGN, compression="gzip")
        file.update(OTHERS | {"note": "text", "elsewhere": h5py.ExternalLink("gone.h5", "/x")})


def workbook(path):
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"note": ["a converter"]}).to_excel(book, sheet_name="About")
        pd.DataFrame(DESIGN.astype(int)).to_excel(book, sheet_name="Design", startrow=2, startcol=1)


def mat_73(path):
    hdf5storage.savemat(str(path), {"design": DESIGN * 1.0, "note": "text", **OTHERS})


WRITERS = {
    "a.oas": lambda path: library().write_oas(path),
    "a.gds.gz": gzipped_gds,
    "kit.gds": kit_layout,
    "a.npz": lambda path: np.savez_compressed(path, design=DESIGN, note="text", **OTHERS),
    "a.mat": lambda path: scipy.io.savemat(path, {"x": DESIGN, **OTHERS}, do_compression=True),
    "struct.mat": lambda path: scipy.io.savemat(path, {"run": {"x": DESIGN * 1.0, **OTHERS}}),
    "sparse.mat": lambda path: scipy.io.savemat(path, {"x": scipy.sparse.csc_array(DESIGN * 1.0)}),
    "v73.mat": mat_73,
    "a.h5": hdf5,
    "a.xlsx": workbook,
    "a.csv.gz": lambda path: np.savetxt(path, DESIGN, delimiter=","),
    "plain.json": lambda path: path.write_text(json.dumps({"x": DESIGN.astype(int).tolist()})),
}


@pytest.mark.filterwarnings("ignore:of the layers")
@pytest.mark.parametrize("name", WRITERS)
def test_every_format_scores_and_starts_the_same(name, hsray_says):
    WRITERS[name](Path(name))
    assert np.array_equal(hsray.read_design(name, problem()), DESIGN)
    code, out, _ = hsray_says(
        "score", "mode_converter", name, *PROBLEM, "--json", "--no-fabrication"
    )
    assert (code, json.loads(out)["loss"]) == (0, problem().evaluate(DESIGN * 1.0).metrics["loss"])
    started = hsray.optimize(problem(), start={"design": name, "noise": 0}, steps=0, sigma=0)
    assert np.array_equal(started.binary_design, DESIGN)


@pytest.mark.parametrize("name", [name for name in WRITERS if name != "plain.json"])
def test_a_file_that_is_cut_short_is_refused(name):
    WRITERS[name](path := Path(name))
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 3])
    with pytest.raises(InputError, match="damaged"):
        hsray.read_design(name, problem())


def test_several_arrays_that_fit_are_named_and_one_can_be_chosen(hsray_says):
    np.savez("a.npz", first=~DESIGN, last=DESIGN, **OTHERS)
    code, _, message = hsray_says("score", "mode_converter", "a.npz", *PROBLEM)
    assert code == 2 and "'first' (40, 30), 'last' (40, 30). Name one with --array" in message
    hsray_says(
        "export",
        "a.npz",
        "--problem",
        "mode_converter",
        *PROBLEM,
        "--array",
        "last",
        "--out",
        "a.csv",
    )
    assert np.array_equal(hsray.read_design("a.csv"), DESIGN)
    start = {"design": "a.npz", "array": "first", "noise": 0}
    started = hsray.optimize(problem(), start=start, steps=0, sigma=0)
    assert np.array_equal(started.binary_design, ~DESIGN)
    with pytest.raises(InputError, match="no one array 'best'. It holds 'first'"):
        hsray.read_design("a.npz", array="best")
    with pytest.raises(InputError, match=r"no array of shape \(30, 40\), indexed \[x, y\]"):
        hsray.read_design("a.npz", (30, 40))


def test_a_slip_in_a_sheet_is_not_passed_over():
    book = openpyxl.Workbook()
    for row in DESIGN.astype(int).tolist():
        book.active.append(row)
    book.active["C7"] = "O"
    book.save("a.xlsx")
    with pytest.raises(InputError, match="sheet 'Sheet': line 7, value 3: 'O'"):
        hsray.read_design("a.xlsx", DESIGN.shape)


def test_a_sheet_with_one_far_cell_is_refused_before_it_is_filled_in():
    book = openpyxl.Workbook()
    book.active["XFD5000"] = 1
    book.save("a.xlsx")
    with pytest.raises(InputError, match="a sheet of more than the limit"):
        hsray.read_design("a.xlsx")


def test_each_format_has_a_cap_on_its_unpacked_size(monkeypatch):
    zeros = np.zeros((2000, 2000))
    Path("a.gz").write_bytes(gzip.compress(zeros.tobytes()))
    np.savez_compressed("a.npz", x=zeros)
    scipy.io.savemat("a.mat", {"s": {"x": zeros}}, do_compression=True)
    with zipfile.ZipFile("a.xlsx", "w", zipfile.ZIP_DEFLATED) as book:
        book.writestr("xl/workbook.xml", zeros.tobytes())
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("x", (10**5, 10**5), float, chunks=(100, 100))
    monkeypatch.setattr(packed, "MOST_BYTES", 2**20)
    for name in ("a.gz", "a.npz", "a.mat", "a.xlsx", "a.h5"):
        with pytest.raises(InputError, match="the limit of"):
            hsray.read_design(name)


def test_an_oasis_file_that_unpacks_past_the_cap_is_refused(monkeypatch):
    def number(value):
        septets = [value >> shift & 127 for shift in range(0, max(1, value.bit_length()), 7)]
        return bytes(128 | s for s in septets[:-1]) + bytes(septets[-1:])

    def with_squares(count):
        """One square, and `count` more of two or three bytes each that repeat its fields."""
        records = b"\x0e\x01a\x14\x7b\x01\x00\x28\x28\x00\x00" + b"\x14\x00" * count
        block = zlib.compress(records, wbits=-15)
        start = b"%SEMI-OASIS\r\n\x01\x031.0\x07" + struct.pack("<d", 1000) + bytes(13)
        end = b"\x02" + number(252) + bytes(253)
        return start + b"\x22\x00" + number(len(records)) + number(len(block)) + block + end

    monkeypatch.setattr(reader, "MOST_MEMORY_BYTES", 200 * 2**20)
    Path("a.oas").write_bytes(with_squares(10))
    assert hsray.read_design("a.oas", problem()).sum() == 1
    Path("a.oas").write_bytes(with_squares(20_000_000))
    with pytest.raises(InputError, match="more than the limit of 200 MB"):
        hsray.read_design("a.oas", problem())


@pytest.mark.parametrize("suffix", [".gds", ".gds.gz", ".oas", ".json"])
def test_an_export_reads_back_with_only_its_shape(suffix, hsray_says):
    np.save("a.npy", DESIGN)
    hsray_says("export", "a.npy", "--problem", "mode_converter", *PROBLEM, "--out", f"b{suffix}")
    assert np.array_equal(hsray.read_design(f"b{suffix}", DESIGN.shape), DESIGN)


@pytest.mark.parametrize(("name", "read"), [("b.gds", gdstk.read_gds), ("b.oas", gdstk.read_oas)])
def test_an_inverted_tone_in_a_named_cell_is_all_that_is_etched(name, read, hsray_says):
    np.save("a.npy", DESIGN)
    options = ["--out", name, "--cell", "TE1_v2", "--invert", "--stub-nm", 400]
    assert hsray_says("export", "a.npy", "--problem", "mode_converter", *PROBLEM, *options)[0] == 0
    (cell,) = read(name).top_level()
    centres = (np.indices((60, 50)).reshape(2, -1).T - 9.5) * 0.04
    etched = np.reshape(gdstk.inside(centres, cell.get_polygons()), (60, 50))
    assert cell.name == "TE1_v2"
    assert np.array_equal(etched, problem().region.with_surroundings(DESIGN * 1.0, 10) == 0)
    assert np.array_equal(hsray.read_design(name, problem()), DESIGN)


@pytest.mark.parametrize(
    ("preset", "name", "leaderboard"),
    [
        ("metagrating", "mfschubert_f8627787.json", 0.9960),
        ("metagrating", "mfschubert_a33070d2.json", 0.9385),
        ("metagrating", "jiang_00.csv", 0.9564),
    ],
)
def test_a_published_metagrating_scores_as_on_the_leaderboard(
    reference_dir, hsray_says, preset, name, leaderboard
):
    path = reference_dir / preset / name
    scores = json.loads(hsray_says("score", preset, path, "--json", "--no-fabrication")[1])
    assert scores["efficiency"] == pytest.approx(leaderboard, abs=0.015)


@pytest.mark.parametrize(
    "record", ["metagrating/mfschubert_a33070d2.json", "splitter_7x7/mfschubert_40b6a186.json"]
)
def test_a_leaderboard_record_comes_back_unchanged(reference_dir, hsray_says, record):
    path, preset = reference_dir / record, Path(record).parent.name
    original = json.loads(path.read_text())
    _, _, notes = hsray_says("export", path, "--problem", preset, "--out", "a.json")
    assert json.loads(Path("a.json").read_text()) == original
    assert ("its own thickness is used, 726.247 nm" in notes) == (preset == "splitter_7x7")

    # Written afresh from the pixels alone, it has the same fields.
    np.save("a.npy", hsray.read_design(path))
    thickness = ["--set", "thickness_nm=726.24737"] * (preset == "splitter_7x7")
    hsray_says("export", "a.npy", "--problem", preset, *thickness, "--out", "b.json")
    fresh = json.loads(Path("b.json").read_text())
    if thickness:
        assert fresh | {"density": None} == original | {"density": None}
        fresh, original = fresh["density"], original["density"]
    assert (fresh[0], fresh[1].keys()) == (original[0], original[1].keys())
    assert fresh[1]["symmetries"] == original[1]["symmetries"]
    assert np.array_equal(hsray.read_design("b.json"), hsray.read_design(path))


def test_a_gdsfactory_component_has_the_design_and_ports_that_connect():
    import gdsfactory as gf

    component = hsray.to_gdsfactory(DESIGN * 1.0, problem(), stub_nm=400)
    ports = [(p.name, tuple(p.center), p.orientation, p.width) for p in component.ports]
    assert ports == [("o1", (-0.4, 0.6), 180, 0.4), ("o2", (2.0, 0.6), 0, 0.4)]
    assert component.area((1, 0)) == pytest.approx(DESIGN.sum() * 0.04**2 + 2 * 0.4 * 0.4)
    circuit = gf.Component()
    guide = circuit << gf.components.straight(length=5, width=0.4)
    guide.connect("o1", (circuit << component).ports["o2"])
    assert tuple(guide.ports["o2"].center) == (7.0, 0.6)
