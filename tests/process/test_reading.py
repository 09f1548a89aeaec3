"""A process from a preset, a file, a mapping or a LayerStack; and what is refused."""

import pytest
import yaml

import hsray
from hsray.process.reading import PRESET_NAMES, load_process
from tests import stacks
from tests.stacks import layer, process


def problem_on(stack, **settings):
    ports = [{"side": side, "width_nm": 500} for side in ("left", "right")]
    base = {"process": stack, "ports": ports, "wavelengths_nm": 1550}
    return hsray.make_problem("waveguide", **base | settings)


@pytest.mark.parametrize("name", PRESET_NAMES)
def test_a_preset_names_its_source_and_prints_as_a_file_that_reads_back(cli, tmp_path, name):
    preset = load_process(name)
    assert preset.source and not list(preset.errors([1550]))
    (tmp_path / "own.yaml").write_text(cli("process", name).out)
    assert load_process("own.yaml") == preset.model_copy(update={"source": ""})


def test_the_command_lists_and_draws_processes(cli, tmp_path):
    assert all(name in cli("process").out for name in PRESET_NAMES)
    assert cli("process", "luxtelligence_lnoi400", "--plot=stack.svg").code == 0
    assert "200 nm" in (tmp_path / "stack.svg").read_text()


def test_a_preset_takes_changes():
    changed = load_process({"preset": "SOI220", "cladding": "air", "corners": {"width_nm": 8}})
    assert (changed.cladding, changed.substrate) == ("air", 1.444)
    assert changed.corners.by_variable == {"width_nm": 8, "thickness_nm": 10}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_reads_as_people_save_it(tmp_path, encoding):
    text = yaml.safe_dump({"process": stacks.RIB}).replace("\n", "\r\n")
    (tmp_path / "rib.yaml").write_bytes(text.encode(encoding))
    assert load_process(tmp_path / "rib.yaml") == load_process(stacks.RIB)


def test_a_layer_stack_of_gdsfactory_is_a_process():
    import gdsfactory as gf  # Here, as it is slow to import.

    level = gf.technology.LayerLevel
    stack = gf.technology.LayerStack(
        layers={
            "box": level(layer=(999, 0), zmin=-2, thickness=2, material="sio2"),
            "core": level(layer=(1, 0), zmin=0, thickness=0.22, material="si", sidewall_angle=5),
            "slab": level(layer=(3, 0), zmin=0, thickness=0.09, material="si"),
        }
    )
    found = load_process(stack)
    assert [(each.thickness_nm, each.mask) for each in found.layers] == [
        (90, "slab"),
        (130, "core"),
    ]
    assert found.layers[1].wall_deg == 5 and str(found.mask_layers["slab"]) == "3/0"


@pytest.mark.parametrize(
    ("stack", "settings", "message"),
    [
        (stacks.RIB | {"masks": {"cor": {}}}, {}, "masks.cor: no layer uses.*'core'"),
        (process(layer(800, "core", wall_deg=45)), {}, "walls of process.layers.0.*close"),
        (process(layer(180), layer(40, "core")), {"polarization": "tm"}, "slab, process.layers.0"),
        (
            process(layer(300, None, 1.444), layer(220, "core"), substrate=3.476),
            {},
            "process.layers.0: the mode.*leaks.*substrate",
        ),
        ("siepic_si", {"wavelengths_nm": 1000}, "layers.1.material: the formula for Si"),
        (process(layer(0.22, "core")), {}, "layers.0.thickness_nm.*micrometres"),
        (process(layer(220)), {}, "none has a mask"),
        ("soi220", {"thickness_nm": 300}, "thickness_nm: is given beside a process"),
        (stacks.RIB | {"corners": {"thickness_nm": 100}}, {}, "nothing is left of a layer 90"),
    ],
)
def test_a_bad_process_is_refused_with_its_layer(stack, settings, message):
    with pytest.raises(hsray.InputError, match=message):
        problem_on(stack, **settings)
