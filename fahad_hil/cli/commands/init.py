"""The `init` command: writes a bench file from a template."""

from pathlib import Path
from typing import Annotated

import typer

from fahad_hil import templates
from fahad_hil.cli import options
from fahad_hil.cli.terminal.console import print_json
from fahad_hil.errors import InputError
from fahad_hil.files import quoted


def init(
    template: Annotated[
        str, typer.Argument(metavar="TEMPLATE", help="One of the templates above.")
    ] = "simulated",
    out: Annotated[Path, typer.Option(metavar="FILE", help="The bench file to write.")] = Path("bench.toml"),
    as_json: options.Json = False,
) -> None:
    from fahad_hil.recording.outputs import write_output

    if template.lower().endswith(".toml"):
        raise InputError(f"{template} is a file's name, not a template's. Write: --out {template}")
    text = templates.path_of(template).read_text(encoding="utf-8")
    if out.resolve().exists():  # a template is never worth more than what is there
        raise InputError(f"{out}: exists already, and is left as it is. Name another file with --out.")
    write_output(out, text.encode())
    if as_json:
        print_json({"out": str(out), "template": template.lower()})
    else:
        print(f"Wrote {out}. Edit it, then see what it will do: fahad-hil plan {quoted(out)}")


# \b keeps the help formatter from reflowing the list.
init.__doc__ = (
    "Write a commented bench file to start from.\n\n\b\nTemplates:\n"
    + "\n".join(f"  {name:<14} {purpose}" for name, purpose in templates.descriptions().items())
    + "\n\nExample: fahad-hil init pluto --out bench.toml"
)
