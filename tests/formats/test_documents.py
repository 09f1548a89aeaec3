"""Decoding text, and writing YAML that reads back the same."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hsray.formats.document import format_yaml, parse
from hsray.formats.text import decode

PIECES = ["word ", "a" * 60, "1e3", "no", "null", "<<", "2026-01-02", *" \t\n\xa0\x85:?#'\"\\-,=µ"]
TEXTS = st.lists(st.sampled_from(PIECES), max_size=20).map("".join)
SCALARS = TEXTS | st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False)
VALUES = st.recursive(
    SCALARS, lambda inner: st.lists(inner) | st.dictionaries(TEXTS, inner), max_leaves=10
)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-32"])
@pytest.mark.parametrize("text", ["µ", "°", "# 8°\n0,1\n", "name: 2µm\n", "„a“ – 5 €", ""])
def test_a_short_text_with_a_symbol_is_decoded(text, encoding):
    assert decode(text.encode(encoding)) == text


@pytest.mark.parametrize("encoding", ["cp932", "gbk", "cp1251"])
def test_a_comment_may_be_in_any_code_page(encoding):
    assert parse(decode("# Изгиб…\nproblem: toy\n".encode(encoding))) == {"problem": "toy"}


@given(VALUES)
def test_written_yaml_reads_back_the_same(value):
    # Unlike ==, repr tells 1 from 1.0 and True, and sees the order of keys.
    expected = repr({"key": value})
    assert repr(parse(format_yaml({"key": value}))) == expected
    line = format_yaml(value, one_line=True)
    assert "\n" not in line
    assert repr(parse(f"key: {line}")) == expected


def test_only_the_innermost_collections_are_in_flow_style():
    size_nm = [1600, 1200]
    document = {"problem": {"size_nm": size_nm, "name": "µ"}, "again": size_nm}
    expected = "problem:\n  size_nm: [1600, 1200]\n  name: µ\nagain: [1600, 1200]\n"
    assert format_yaml(document) == expected
