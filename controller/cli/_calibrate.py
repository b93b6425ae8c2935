"""`beamctl calibrate`: the group of commands."""

import typer

app = typer.Typer(
    help="Measure the array's errors, and make a calibration that corrects them.",
    no_args_is_help=True,
    rich_markup_mode=None,
)
