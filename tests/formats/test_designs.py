import io
import struct

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from PIL import Image

from hsray import InputError, read_design
from hsray.formats.design_arrays import write_design

DESIGN = np.array([[0, 1, 0.25, 1], [1, -0.125, 0, 0], [0.5, 0, 1.25, 1]])
CLEAN = "0,1,0.25,1\n1,-0.125,0,0\n0.5,0,1.25,1\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
FRAME = pd.DataFrame(DESIGN)


@pytest.fixture
def read(tmp_path):
    def read(content, shape=None):
        path = tmp_path / "my design.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_design(path, shape)

    return read


def npy(array):
    file = io.BytesIO()
    np.save(file, array)
    return file.getvalue()


def png(image, **options):
    file = io.BytesIO()
    image.save(file, "PNG", **options)
    return file.getvalue()


@pytest.mark.parametrize("shape", [None, (3, 4)])
@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace(",", "\t").encode("utf-16"),
        CLEAN.encode("utf-32"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", ", "),
        CLEAN.replace(",", "   "),
        CLEAN.replace("\n", ",\n"),
        CLEAN.replace("\n", "\n\n,,,\n"),
        CLEAN.replace("-", "\u2212"),
        GERMAN,
        GERMAN.replace(";", "\t"),
        GERMAN.replace(";", " "),
        "sep=;\n" + GERMAN.replace("\n", ";;\n"),
        "".join(f'"{line}"\n' for line in GERMAN.replace(";", '","').splitlines()),
        "Bend, run 3, 2026\n" + CLEAN,
        'On a 6" wafer\n' + CLEAN,
        '"A title of\ntwo lines"\n' + CLEAN,
        "Design 3\n" + CLEAN.replace(",", " "),
        "Bend,,,\n" + CLEAN + "exported on Monday\n",
        "Entwurf für 1,6 µm\n".encode("cp1252") + GERMAN.encode(),
        "# from savetxt\n" + CLEAN,
        "".join(f",,{line}\n" for line in CLEAN.splitlines()),
        FRAME.to_csv(),
        FRAME.to_csv(index=False),
        FRAME.to_csv(header=False),
        FRAME.to_csv(index_label="x"),
        FRAME.to_csv(sep=";", decimal=","),
        FRAME.to_csv(sep="\t"),
        FRAME.to_csv(sep=" "),
        FRAME.to_string(),
        FRAME.set_axis([0.0, 1.0, 2.0]).to_csv(),
        "A title\n" + FRAME.to_csv(),
        FRAME.add_prefix("V").set_axis([1, 2, 3]).to_csv(quoting=2),
        npy(np.asfortranarray(DESIGN.astype(">f4"))),
    ],
)
def test_a_design_as_people_save_it_reads_like_the_clean_one(read, content, shape):
    assert np.array_equal(read(content, shape), DESIGN)


@pytest.mark.parametrize("vector", [[0, 1, 1, 0], [0.5, 0.25, 1, 0], [1, 0, 0, 1], [0.5] * 4])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"index": False},
        {"header": False},
        {"index": False, "header": False},
        {"sep": ";", "decimal": ","},
        {"sep": ";", "decimal": ",", "index": False, "header": False},
    ],
)
def test_a_vector_reads_as_pandas_writes_it(read, vector, options):
    assert read(pd.Series(vector).to_csv(**options), (4,)).tolist() == vector
    assert read(pd.Series(vector).to_frame().T.to_csv(**options), (4,)).tolist() == vector


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no numbers"),
        ("a,b\nc,d", "no table of numbers"),
        ("0,255\n255,0", "divide them by 255"),
        (npy(np.array([[0, 255]], dtype=np.uint8)), "divide them by 255"),
        ("-1,1\n1,-1", r"\(x \+ 1\) / 2"),
        ("2.25,12.25\n2.25,2.25", "permittivities"),
        ("0,1,0\n1,0\n0,0,1", "line 2: has 2 values, but most have 3"),
        ("0,1,0\n1,,0\n0,0,1", "line 2, value 2: is empty"),
        (",1,0\n1,0,0\n0,0,1", "line 1, value 1: is empty"),
        ("0,l,0\n1,0,0\n0,0,1", "line 1, value 2: 'l' is not"),
        ("NA,NA\n1,0\n0,0", "line 1, value 1: 'NA'"),
        ("#N/A,1\n1,0\n0,0", "line 1, value 1: '#N/A'"),
        ("0,1\n1,nan", "line 2, value 2: 'nan' is not a finite number"),
        (npy(np.array([0, np.inf])), r"NaN or infinity at \[1\]"),
        (npy(np.array([None])), "only real numbers"),
        (npy(np.array([1j])), "only real numbers"),
        (npy(DESIGN)[:-9], "incomplete"),
        (npy(DESIGN)[:30], "damaged"),
        (b"PK\x03\x04", "XLSX"),
        (CLEAN.encode("utf-16-le"), "not a text file.*save it as UTF-8"),
        (png(Image.new("RGB", (2, 2), "red")), "colour"),
        (png(Image.new("LA", (2, 2))), "transparent"),
        (png(Image.new("L", (2, 2), 1)), "only the gray levels 0 and 1"),
        (png(Image.new("L", (2, 2)))[:40], "damaged"),
    ],
)
def test_an_ambiguous_or_broken_file_is_refused_with_its_cause(read, content, message):
    with pytest.raises(InputError, match=f"my design.csv: .*{message}"):
        read(content)


def test_a_transposed_design_is_pointed_out(read):
    with pytest.raises(InputError, match=r"\(3, 4\), but the problem needs \(4, 3\). Transpose"):
        read(CLEAN, (4, 3))


def test_an_oversized_file_is_refused_from_its_header_alone(read):
    header = io.BytesIO()
    huge = {"descr": "<f8", "fortran_order": False, "shape": (10**5, 10**5)}
    np.lib.format.write_array_header_1_0(header, huge)
    image = png(Image.new("L", (1, 1)))[:16] + struct.pack(">II", 10**5, 10**5)
    for content in (header.getvalue(), image):
        with pytest.raises(InputError, match="over the limit of 16,777,216 pixels"):
            read(content)


@pytest.mark.parametrize("mode", ["1", "L", "P", "RGB", "RGBA"])
def test_in_an_image_x_runs_right_and_y_up(read, mode):
    image = Image.new("L", (3, 2))
    image.putpixel((2, 0), 255)  # The top right corner.
    assert read(png(image.convert(mode))).tolist() == [[0, 0], [0, 0], [0, 1]]


def test_an_image_is_turned_as_a_viewer_turns_it(read):
    image, exif = Image.new("L", (3, 2)), Image.Exif()
    image.putpixel((2, 0), 255)
    exif[0x0112] = 3  # Half a turn.
    assert read(png(image, exif=exif)).tolist() == [[1, 0], [0, 0], [0, 0]]


@pytest.mark.parametrize("suffix", [".csv", ".tsv", ".txt", ".npy", ".png"])
@given(
    design=arrays(
        float,
        array_shapes(max_dims=2, max_side=6),
        elements=st.sampled_from([0, 1]) | st.floats(0.001, 1),
    )
)
def test_a_design_survives_a_round_trip(tmp_path_factory, suffix, design):
    path = tmp_path_factory.getbasetemp() / f"round trip{suffix}"
    write_design(path, design)
    # A gray image is rounded to sixteen bits.
    tolerance = 1e-5 if suffix == ".png" else 0
    assert np.abs(read_design(path, design.shape) - design).max() <= tolerance
