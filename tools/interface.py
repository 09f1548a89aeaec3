"""The reference page of the Python interface, from its docstrings."""

import inspect
import re
from importlib import import_module
from typing import Any

_INTRODUCTION = """\
# Python reference

All that is public; [python.md](python.md) has examples. `python -m tools.reference docs`
writes this page from the docstrings."""
#: For each class that a public function returns: what a user calls it, and its public members.
_RETURNED = {
    "problems.problem:Problem": ("problem", "shape pixel_nm evaluate score"),
    "problems.waveguide:WaveguideProblem": ("problem", "s_matrix field"),
    "optimization.run:RunResult": (
        "run",
        "design binary_design latent outline metrics verdict history frames warnings",
    ),
    "results.reading_results:Results": (
        "results",
        "trials steps best verdict design latent outline frames settings of_stage",
    ),
}


def interface_page() -> str:
    lines = [_INTRODUCTION]
    for package in ("hsray", "hsray.analysis"):
        module = import_module(package)
        lines.append(f"\n## `{package}`\n")
        lines += [_entry(name, getattr(module, name)) for name in module.__all__]
    for home, (alias, members) in _RETURNED.items():
        path, name = home.split(":")
        kind = getattr(import_module(f"hsray.{path}"), name)
        lines.append(f"\n## `{name}`\n\n{_one_line(kind.__doc__)}\n")
        notes = dict(re.findall(r"#: (.+)\n    (\w+)", inspect.getsource(kind)))
        fields = {member: note for note, member in notes.items()}
        for member in members.split():
            if member in fields:
                lines.append(f"- **`{alias}.{member}`**: {fields[member]}")
            else:
                lines.append(_entry(f"{alias}.{member}", getattr(kind, member)))
    return "\n".join(lines) + "\n"


def _entry(name: str, member: Any) -> str:
    if inspect.isfunction(member):
        given = (p for p in inspect.signature(member).parameters.values() if p.name != "self")
        name += str(inspect.Signature([p.replace(annotation=p.empty) for p in given]))
    assert member.__doc__, f"{name} has no docstring"
    prose, *sections = re.split(r"(?m)^(Args|Returns|Raises):\n", inspect.cleandoc(member.__doc__))
    lines = [f"- **`{name}`**: {_one_line(prose)}"]
    for heading, text in zip(sections[::2], sections[1::2], strict=True):
        if heading != "Args":
            lines.append(f"  - {heading}: {_one_line(text)}")
            continue
        _, *arguments = re.split(r"(?m)^    (\*{0,2}\w+):", text)
        for argument, meaning in zip(arguments[::2], arguments[1::2], strict=True):
            lines.append(f"  - `{argument}`: {_one_line(meaning)}")
    return "\n".join(lines)


def _one_line(docstring: str) -> str:
    return " ".join(docstring.split())
