"""`beamctl calibrate`: the group of commands."""

import typer

from ._calibrate_offline import plan, solve
from ._calibrate_reference import reference
from ._calibrate_run import check, resolve, resume, run

app = typer.Typer(
    help="Measure the array's errors, and make a calibration that corrects them.",
    no_args_is_help=True,
    rich_markup_mode=None,
)
app.command()(run)
app.command()(resume)
app.command()(resolve)
app.command()(check)
app.command()(reference)
app.command()(plan)
app.command()(solve)
