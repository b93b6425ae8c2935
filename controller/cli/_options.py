"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

ConfigOption = Annotated[
    Path, typer.Option("--config", metavar="ARRAY.toml", help="The array's configuration.")
]
TraceOption = Annotated[
    Path | None,
    typer.Option("--trace", metavar="FILE", help="Append all bytes to and from the devices."),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON and nothing else.")]
