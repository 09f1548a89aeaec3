"""A guide's modes, against published and independent indices."""

import json

import pytest

import hsray
from tests.stacks import NIOBATE_RIB, RIB, SLOPED, STRIP, layer, process


def first_te(*arguments, **options):
    return hsray.modes(*arguments, count=2, **options).query("name == 'TE0'").iloc[0]


@pytest.mark.parametrize(
    ("stack", "width_nm", "along", "index"),
    [
        # SiEPIC's table.
        (STRIP, 500, "x", 2.4455),
        (process(layer(210, "core")), 500, "x", 2.4071),
        (process(layer(230, "core")), 500, "x", 2.4813),
        # Meep.
        (RIB, 500, "x", 2.567),
        (SLOPED, 500, "x", 2.380),
        (process(layer(220, "core", wall_deg=20, drawn_at=1)), 500, "x", 2.545),
        (NIOBATE_RIB, 1000, "x", 1.790),
        (NIOBATE_RIB, 1000, "y", 1.848),
    ],
)
def test_the_first_te_mode_has_its_known_index(stack, width_nm, along, index):
    assert first_te(stack, width_nm, along=along).effective_index == pytest.approx(index, abs=0.01)


@pytest.mark.slow_after(1)
@pytest.mark.parametrize(("slab_nm", "index"), [(0, 3.412022), (300, 3.412492), (700, 3.414100)])
def test_hadleys_weakly_guiding_rib(slab_nm, index):
    layers = [layer(slab_nm, None, 3.44), layer(1000 - slab_nm, "core", 3.44)]
    stack = process(*layers[not slab_nm :], substrate=3.40, cladding=1.0)
    assert first_te(stack, 3000, 1150).effective_index == pytest.approx(index, abs=2e-4)


def test_the_group_index_is_the_slope_of_the_effective_index():
    table = hsray.modes("siepic_si", 500, [1540, 1550, 1560], count=1)
    shorter, middle, longer = table["effective_index"]
    expected = middle - 1550 * (longer - shorter) / 20
    assert table["group_index"][1] == pytest.approx(expected, abs=0.02)
    # Rings on a chip of this process gave 4.183 to 4.193.
    assert table["group_index"][1] == pytest.approx(4.188, abs=0.03)


def test_the_command_lists_and_draws_the_modes_over_widths(cli, tmp_path):
    printed = cli("modes", "soi220", "--width-nm=400:800:2", "--json", "--plot=modes.png")
    rows = json.loads(printed.out)
    names = [[row["name"] for row in rows if row["width_nm"] == nm] for nm in (400, 800)]
    assert names[0][:2] == ["TE0", "TM0"] and names[1][:3] == ["TE0", "TE1", "TM0"]
    assert rows[0]["te_fraction"] > 0.9 > 0.2 > rows[1]["te_fraction"]
    assert (tmp_path / "modes.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["soi22"], "Did you mean 'soi220'"),
        (["soi220", "--width-nm=0.5"], "micrometres"),
        (["soi220", "--width-nm=wide"], "--width-nm"),
        (["siepic_si", "--wavelength-nm=900"], "layers.1.material: the formula for Si"),
    ],
)
def test_bad_input_names_its_cause(cli, arguments, message):
    printed = cli("modes", *arguments)
    assert printed.code == 2 and message in printed.err
