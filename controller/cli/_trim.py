"""`beamctl trim`."""

from pathlib import Path
from typing import Annotated

import typer

from beamctl.controller._config.config import load_config
from beamctl.controller._config.user_files import read_beam
from beamctl.controller._workflows.measured_text import figure_text
from beamctl.drivers import tracing

from ._measured_output import report_measured
from ._options import ConfigOption, JsonOption, ModeOption, TraceOption
from ._output import complain
from ._watching import watching

_ENDINGS = {
    "limits": "each trimmed null holds, with room for the noise",
    "floor": "at the receiver's noise floor",
    "budget": "the readings ran out",
    "moves": "no other codes promised more",
}


def trim(
    beam_file: Annotated[Path, typer.Argument(metavar="BEAM.json", help="A beam with nulls.")],
    config_file: ConfigOption,
    readings: Annotated[
        int, typer.Option(metavar="N", help="The most readings to take, of every kind.")
    ] = 40,
    save: Annotated[
        str | None, typer.Option(metavar="TABLE", help="Keep the result as an entry of this table.")
    ] = None,
    entry: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Its name; default: the same beam's entry, or trimmed."),
    ] = None,
    as_json: JsonOption = False,
    mode: ModeOption = None,
    trace_file: TraceOption = None,
) -> None:
    """Deepen a beam's nulls by the receiver, and leave it live. Exit status 3 unless it passes.

    A null is left, with a warning, if it has a width or a polarisation that the probe lacks, or if
    the probe is so near as to fill it to within 10 dB of its limit. A wideband beam is refused, and
    so is one whose other limits are not met or that has no null to trim.

    It takes at least 3 readings for each null and one more, and at most 200. At most 64 channels
    move, and never a failed or parked one. An open-ended level may rise by 1 dB, and by a third of
    the field that gain errors of −25 dB leave. With several nulls, one that began below its limit
    or the floor may rise as far as that. Saving to a stale table is refused, unless all its entries
    are trimmed; it then begins anew.
    """
    from beamctl.controller import campaign

    config = load_config(config_file).in_mode(mode)
    beam = read_beam(beam_file)
    with tracing(trace_file), watching(resumes=False) as watcher:
        try:
            result = campaign.trim(config, beam, watcher, readings=readings, save=save, entry=entry)
        except KeyboardInterrupt:
            complain("stopped before the trim was finished")
            raise
    rows: list[tuple[str, object]] = [
        ("ended", _ENDINGS[result.ended]),
        ("beam_change_db", figure_text(result.beam_change_db)),
    ]
    if result.before.null_db:
        rows.append(("null_db before", [figure_text(each) for each in result.before.null_db]))
    if result.before.difference_null_db is not None:
        rows.append(("difference before", result.before.difference_null_db))
    rows += [("phase_codes", result.phase_codes), ("attenuator_codes", result.attenuator_codes)]
    if result.table is not None:
        rows.append(("saved", f"as {result.entry!r} in the table {result.table!r}"))
    report_measured(result, as_json, rows)
