"""`hsray init` and `hsray schema`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from hsray.cli.options import Force
from hsray.errors import InputError
from hsray.support.new_files import new_file

_SCHEMA_FILE = "hsray.schema.json"


def init(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The job file to write.")] = Path(
        "job.yaml"
    ),
    device: Annotated[
        str,
        typer.Option(
            help="bend, splitter, tap, crossing, converter, reflector, filter or coupler."
        ),
    ] = "bend",
    process: Annotated[
        str | None, typer.Option(help="A preset's name, or a process file. By default soi220.")
    ] = None,
    band: Annotated[str, typer.Option(help="C, O or L.")] = "C",
    force: Force = False,
) -> None:
    """Write a job for a kind of device, and its schema for your editor."""
    if file.is_dir() or not file.suffix:
        file = file / "job.yaml"
    if file.suffix.lower() not in (".yaml", ".yml"):
        raise InputError(f"{file}: the name should end in .yaml.")
    with new_file(file, force) as draft:
        from hsray.job.schema import schema_text
        from hsray.job.starter import starter_text

        text = starter_text(device.strip().lower(), process, band.strip().upper(), file.parent)
        draft.write_text(text, encoding="utf-8")
        schema_file = file.with_name(_SCHEMA_FILE)
        may_replace_schema = force or _is_our_schema(schema_file)
        with new_file(schema_file, may_replace_schema) as schema_draft:
            schema_draft.write_text(schema_text())
    typer.echo(f"Wrote {file} and {_SCHEMA_FILE}. Next: hsray run {shlex.quote(str(file))}")


def _is_our_schema(path: Path) -> bool:
    """Say whether `hsray init` wrote the file, so that it may be brought up to date."""
    return path.is_file() and b'"title": "hsray job"' in path.read_bytes()


def schema() -> None:
    """Print the JSON schema of job files."""
    from hsray.job.schema import schema_text

    typer.echo(schema_text(), nl=False)
