import gdstk
import klayout.db as klayout
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from hsray import InputError, make_problem
from hsray.formats.layouts.drawing import LayerChoice
from tests.designs import read_pixels, write_gds


def plate(shape, pixel_nm=10, **settings):
    return make_problem(lambda x: x.mean(), shape=shape, pixel_nm=pixel_nm, **settings)


def noise(shape):
    return np.random.default_rng(0).integers(0, 2, shape).astype(float)


def open_in_klayout(path):
    layout = klayout.Layout()
    layout.read(str(path))
    return layout


def covered(layout, shape, pixel_nm, margin_px=0, merged=False):
    """KLayout's covered share of each pixel, indexed [x, y]. An overlap would count twice."""
    step = round(pixel_nm / 1000 / layout.dbu)
    (layer,) = layout.layer_indexes()
    region = klayout.Region(layout.top_cell().begin_shapes_rec(layer))
    region = region.merged() if merged else region
    region.merged_semantics = False
    origin = klayout.Point(-margin_px * step, -margin_px * step)
    counts = [count + 2 * margin_px for count in shape]
    return np.array(region.rasterize(origin, klayout.Vector(step, step), *counts)).T / step**2


@given(
    design=arrays(bool, array_shapes(min_dims=2, max_dims=2, max_side=14), fill=st.nothing()),
    pixel_nm=st.sampled_from([10, 13, 0.3]),
)
def test_klayout_and_hsray_read_back_the_very_same_pixels(tmp_path_factory, design, pixel_nm):
    design[0, 0] = True
    path, problem = tmp_path_factory.getbasetemp() / "any.gds", plate(design.shape, pixel_nm)
    write_gds(path, problem, design)
    assert np.array_equal(covered(open_in_klayout(path), design.shape, pixel_nm), design)
    assert np.array_equal(read_pixels(problem, path), design)


@pytest.mark.parametrize("fill", [0.5, 0.7, 0.9])
def test_a_large_design_full_of_holes_and_touching_corners(tmp_path, fill):
    design = np.random.default_rng(1).random((160, 160)) < fill
    write_gds(tmp_path / "a.gds", plate(design.shape), design)
    assert np.array_equal(covered(open_in_klayout(tmp_path / "a.gds"), design.shape, 10), design)
    assert np.array_equal(read_pixels(plate(design.shape), tmp_path / "a.gds"), design)
    assert max(p.size for p in gdstk.read_gds(tmp_path / "a.gds").cells[0].polygons) < 4095


def test_a_ring_is_one_polygon_in_true_units_on_the_chosen_layer(tmp_path):
    ring = np.ones((5, 4))
    ring[1:3, 1:3] = 0
    write_gds(tmp_path / "a.gds", plate(ring.shape, 20), ring, layer=(7, 2))
    layout = open_in_klayout(tmp_path / "a.gds")
    (shape,) = layout.top_cell().shapes(layout.find_layer(7, 2)).each()
    assert shape.dbbox() == klayout.DBox(0, 0, 0.1, 0.08)
    assert shape.darea() == pytest.approx(16 * 0.02**2)
    assert layout.dbu == pytest.approx(0.001)


@pytest.mark.parametrize("name", ["bend", "power_splitter", "beam_splitter"])
def test_stubs_lie_where_the_solver_has_its_guides(tmp_path, name):
    problem = make_problem(name, grid_nm=40)
    design = noise(problem.shape)
    write_gds(tmp_path / "a.gds", problem, design, stub_nm=200)
    pixels = covered(open_in_klayout(tmp_path / "a.gds"), problem.shape, 40, margin_px=6)
    assert np.array_equal(pixels, np.pad(problem.region.with_surroundings(design, 5), 1))
    assert np.array_equal(read_pixels(problem, tmp_path / "a.gds"), design)


def test_each_port_is_labelled_at_the_end_of_its_stub(tmp_path):
    problem = make_problem("bend", grid_nm=40)
    write_gds(tmp_path / "a.gds", problem, np.ones(problem.shape))
    layout = open_in_klayout(tmp_path / "a.gds")
    shapes = list(layout.top_cell().shapes(layout.find_layer(1, 0)).each())
    labels = {s.text.string: (s.text.x, s.text.y) for s in shapes if s.is_text()}
    assert labels == {"port1": (-1000, 800), "port2": (800, -1000)}
    assert len(shapes) == len(labels) + 1


def test_a_grating_is_tiled_and_reads_back_as_one_period(tmp_path):
    problem = make_problem("doe", terms=97, pixels=40, rescore_terms=121)
    design = noise(problem.shape)
    write_gds(tmp_path / "a.gds", problem, design, tiles=(3, 2))
    layout = open_in_klayout(tmp_path / "a.gds")
    assert np.array_equal(covered(layout, (120, 80), problem.pixel_nm), np.tile(design, (3, 2)))
    layout.write(str(tmp_path / "saved.gds"))
    assert np.array_equal(read_pixels(problem, tmp_path / "saved.gds"), design)


def drawn(path, *elements, cells=()):
    library = gdstk.Library()
    library.add(gdstk.Cell("top").add(*elements), *cells)
    library.write_gds(path)
    return path


def test_curves_are_sampled_at_pixel_centres_with_a_warning(tmp_path):
    disc = gdstk.ellipse((0.1, 0.1), 0.08, tolerance=1e-5)
    path = drawn(tmp_path / "a.gds", disc, gdstk.Polygon(disc.points[::-1]))
    with pytest.warns(UserWarning, match="off the 10 nm grid"):
        design = read_pixels(plate((20, 20)), path)
    assert np.array_equal(design, np.hypot(*(np.indices((20, 20)) - 9.5)) < 8)


def test_one_of_several_layers_must_be_chosen(tmp_path):
    squares = [gdstk.rectangle((0, 0), (0.01 * n, 0.01), layer=n) for n in (1, 2)]
    path = drawn(tmp_path / "a.gds", *squares)
    with pytest.raises(InputError, match="1/0, 2/0.*--layer"):
        read_pixels(plate((3, 3)), path)
    assert read_pixels(plate((3, 3)), path, LayerChoice((2, 0))).sum() == 2


def test_a_layout_that_is_not_this_problems_is_refused(tmp_path):
    path, bend = tmp_path / "a.gds", make_problem("bend", grid_nm=40)
    write_gds(path, bend, noise(bend.shape))
    with pytest.raises(InputError, match="1600x1600nm, but the problem needs 3200x2000nm"):
        read_pixels(make_problem("beam_splitter", grid_nm=40), path)
    with pytest.raises(InputError, match="does not fit"):
        read_pixels(make_problem("mode_converter", grid_nm=40), path)
    with pytest.raises(InputError, match=r"from \(0, 0\) to \(1.6, 1.6\) um"):
        read_pixels(bend, drawn(path, gdstk.rectangle((-0.3, -0.3), (0.7, 0.7))))


def test_a_damaged_or_oversized_file_is_refused(tmp_path, monkeypatch):
    dot = gdstk.Cell("dot").add(gdstk.rectangle((0, 0), (0.01, 0.01)))
    array = gdstk.Reference(dot, columns=30_000, rows=30_000, spacing=(0.02, 0.02))
    path = drawn(tmp_path / "a.gds", array, cells=[dot])
    with pytest.raises(InputError, match="does not fit"):
        read_pixels(plate((3, 3)), path)
    monkeypatch.setattr("hsray.formats.layouts.drawing.MOST_POLYGONS", 1000)
    with pytest.raises(InputError, match="limit of 1,000 polygons"):
        read_pixels(plate((100, 100)), path)
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(InputError, match="damaged or incomplete"):
        read_pixels(plate((3, 3)), path)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b"\x00\x1c\x05\x02", b"\x00\x1c\x08\x02", "damaged"),  # A polygon outside any cell.
        (b"\x00\x2c\x10\x03", b"\x00\x2c\x0d\x03", "damaged"),  # A polygon with no points.
    ],
)
def test_a_file_that_would_crash_the_parser_is_refused(tmp_path, old, new, message):
    path = drawn(tmp_path / "a.gds", gdstk.rectangle((0, 0), (0.01, 0.01)))
    path.write_bytes(path.read_bytes().replace(old, new))
    with pytest.raises(InputError, match=message):
        read_pixels(plate((3, 3)), path)


def test_paths_boxes_texts_properties_and_turned_cells_from_klayout_are_read(tmp_path):
    layout = klayout.Layout()
    top, part, layer = layout.create_cell("top"), layout.create_cell("part"), layout.layer(1, 0)
    part.shapes(layer).insert(klayout.Box(0, 0, 20, 10)).set_property(1, "note")
    top.insert(klayout.CellInstArray(part, klayout.Trans(klayout.Trans.R90, 40, 20)))
    top.shapes(layer).insert(klayout.Path([klayout.Point(0, 5), klayout.Point(30, 5)], 10))
    top.shapes(layer).insert(klayout.Text("label", klayout.Trans(klayout.Trans.R90, 0, 0)))
    layout.write(str(tmp_path / "a.gds"))
    design = read_pixels(plate((4, 4)), tmp_path / "a.gds")
    assert design.sum() == 5
    assert np.array_equal(design, covered(layout, (4, 4), 10))


def test_a_cell_named_in_a_legacy_code_page_is_read(tmp_path):
    path = drawn(tmp_path / "a.gds", gdstk.rectangle((0, 0), (0.01, 0.01)))
    path.write_bytes(path.read_bytes().replace(b"top", "töp".encode("cp1252")))
    assert read_pixels(plate((3, 3)), path).sum() == 1
