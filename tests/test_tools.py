import pytest

from tests import tools


@pytest.mark.parametrize(("flag", "ending"), [("", pytest.skip), ("1", pytest.fail)])
def test_a_missing_tool_skips_but_under_ci_fails(monkeypatch, tmp_path, flag, ending):
    monkeypatch.setenv("HSRAY_REQUIRE_TOOLS", flag)
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(ending.Exception, match="needs chromium on PATH"):
        tools.chromium()
