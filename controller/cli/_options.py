"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

ConfigOption = Annotated[
    Path, typer.Option("--config", metavar="ARRAY.toml", help="The array's configuration.")
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON and nothing else.")]
