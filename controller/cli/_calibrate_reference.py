"""`beamctl calibrate reference`."""

from typing import Annotated

import msgspec
import typer

from beamctl.controller._config.config import load_config
from beamctl.drivers import tracing

from ._options import ConfigOption, JsonOption, ModeOption, TraceOption
from ._output import print_json, print_rows


def reference(
    config_file: ConfigOption,
    replace: Annotated[
        bool, typer.Option("--replace", help="Write the file even if it exists.")
    ] = False,
    as_json: JsonOption = False,
    trace_file: TraceOption = None,
    mode: ModeOption = None,
) -> None:
    """Read a reference antenna that stands in the array's place, for absolute gain.

    Put it on the array's own cable, facing the probe. The reading goes to the file that
    [campaign.reference] names. Neither the array nor the positioner is touched.
    """
    from beamctl.controller import campaign

    config = load_config(config_file).in_mode(mode)
    with tracing(trace_file):
        outcome = campaign.take_reference(config, replace=replace)
    if as_json:
        print_json(outcome)
        return
    next_step = "put the array back on the same cable, and run `beamctl calibrate run`"
    print_rows([*msgspec.structs.asdict(outcome).items(), ("next", next_step)])
