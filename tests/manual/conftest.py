import contextlib
import io
import re
import shlex
from pathlib import Path

import pytest

from hsray.cli import main

CHECKOUT = Path(__file__).parents[2]


class Page:
    """A page of the docs, followed in an empty folder."""

    def __init__(self, name, folder):
        self.text = (CHECKOUT / "docs" / name).read_text(encoding="utf-8")
        self.folder = folder

    def blocks(self, language):
        return re.findall(rf"^```{language}\n(.*?)^```", self.text, re.MULTILINE | re.DOTALL)

    def save(self, language, name):
        """Save the first block in `language`, which must be the example of that name."""
        block = self.blocks(language)[0]
        assert (CHECKOUT / "examples" / name).read_text(encoding="utf-8").endswith(block)
        (self.folder / name).write_text(block, encoding="utf-8")

    def type_commands(self, **added):
        """What each command printed, by its name. Under that name, `added` has further words."""
        commands = [shlex.split(line) for line in self.blocks("sh")[0].splitlines()]
        return {words[1]: self.hsray(*words[1:], *added.get(words[1], ())) for words in commands}

    def hsray(self, *arguments):
        out = io.StringIO()
        with (
            contextlib.chdir(self.folder),
            contextlib.redirect_stdout(out),
            pytest.raises(SystemExit) as ending,
        ):
            main(arguments)
        assert ending.value.code == 0, arguments
        return out.getvalue()

    def run_python(self, blocks):
        names = {}
        with contextlib.chdir(self.folder):
            exec("\n".join(blocks), names)
        return names


@pytest.fixture(scope="session")
def open_page(tmp_path_factory):
    return lambda name: Page(name, tmp_path_factory.mktemp("my work"))
