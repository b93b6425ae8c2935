"""`beamctl study`."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer

from beamctl.controller._config.config import Config, load_config
from beamctl.controller._config.user_files import read_beam
from beamctl.synthesis import BadInputError
from beamctl.synthesis._core.units import HERTZ, parse_quantity

from ._options import (
    ConfigOption,
    JsonOption,
    ModeOption,
    SchedulerOption,
    WorkersOption,
    parse_axis,
)
from ._output import complain, print_json

if TYPE_CHECKING:
    from beamctl.studies import Study

app = typer.Typer(
    help="Study an array offline: scan angle, frequency, coverage and yield. The exit status is 0 "
    "even if beams are not met, since that is a study's finding.",
    no_args_is_help=True,
)

BeamArgument = Annotated[Path, typer.Argument(metavar="BEAM.json", help="The beam to study.")]
CsvOption = Annotated[Path | None, typer.Option(metavar="FILE", help="Write every row as CSV.")]
PlotOption = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Draw the study: .png, .svg or .pdf.")
]
PanelOption = Annotated[
    list[str] | None,
    typer.Option(
        metavar="NAME", help="A column or panel to draw, in place of the usual ones. Repeatable."
    ),
]


def _angles(name: str) -> Any:
    return typer.Option(metavar="START:STOP:STEP", help=f"The {name} in degrees; or one angle.")


def _span(name: str) -> Any:
    return typer.Option(metavar="LOW:HIGH", help=f"The region's {name} in degrees; or one angle.")


def _listed(text: str) -> Any:
    return typer.Option(metavar="A,B,...", help=text)


class _Output(NamedTuple):
    """Where a study goes."""

    csv: Path | None
    plot: Path | None
    panels: list[str] | None
    as_json: bool

    def require_writable(self, config: Config, *inputs: Path | None) -> None:
        """Refuse now what could not be written after a long study."""
        from beamctl.controller.campaign._measure_files import require_writable
        from beamctl.controller.plots import image_format

        if self.panels and not self.plot:
            raise BadInputError("--panel chooses what --plot draws; give that too")
        if self.plot:
            image_format(self.plot)
        paths = [path for path in (self.csv, self.plot) if path]
        require_writable(paths, config)
        for path in paths:
            if any(source and source.resolve() == path.resolve() for source in inputs):
                raise BadInputError(f"{path} is read by this study; write to another file")

    def write(self, study: "Study") -> None:
        """Print first and draw last, so that a failure loses as little as it can."""
        if self.as_json:
            tables = {name: study.rows(name) for name in study.tables}
            print_json({"rows": study.rows(), **tables, "warnings": study.warnings})
        else:
            typer.echo(study._text())
        for warning in study.warnings:
            complain(f"warning: {warning}")
        if self.csv:
            study.write_csv(self.csv)
        if self.plot:
            study.plot(*self.panels or (), path=self.plot)


@app.command()
def scan(
    config_file: ConfigOption,
    beam_file: Annotated[
        Path | None,
        typer.Argument(metavar="[BEAM.json]", help="Default: plain steering."),
    ] = None,
    az: Annotated[str | None, _angles("azimuth")] = None,
    el: Annotated[str | None, _angles("elevation")] = None,
    theta: Annotated[str | None, _angles("angle θ")] = None,
    phi: Annotated[str | None, _angles("angle φ")] = None,
    csv: CsvOption = None,
    plot: PlotOption = None,
    panel: PanelOption = None,
    as_json: JsonOption = False,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    mode: ModeOption = None,
) -> None:
    """Design a beam at each of up to 10 000 values of one angle, and give its figures.

    The other angle of the pair is by default the beam's own, or else 0; for a scan in φ, θ is 90°.
    """
    from beamctl import studies
    from beamctl.controller._studies.sweeps import MAX_POINTS

    config = load_config(config_file).in_mode(mode)
    output = _Output(csv, plot, panel, as_json)
    output.require_writable(config, beam_file)
    given = {"az_deg": az, "el_deg": el, "theta_deg": theta, "phi_deg": phi}
    angles: dict[str, Any] = {k: parse_axis(v, MAX_POINTS) for k, v in given.items() if v}
    if not angles:
        raise BadInputError("give the angles to scan, as in --az -60:60:5")
    beam = read_beam(beam_file) if beam_file else None
    output.write(studies.scan(config, beam, **angles, workers=workers, scheduler=scheduler))


@app.command()
def frequency(
    beam_file: BeamArgument,
    config_file: ConfigOption,
    frequencies: Annotated[
        str,
        typer.Option(
            metavar="START:STOP:STEP",
            help="In Hz or with units, as 9GHz:11GHz:100MHz; or a list, as 9GHz,10GHz.",
        ),
    ],
    codes: Annotated[
        str,
        typer.Option(
            metavar="KIND",
            help="held, which shows squint; redesigned at each frequency; or both.",
        ),
    ] = "both",
    csv: CsvOption = None,
    plot: PlotOption = None,
    panel: PanelOption = None,
    as_json: JsonOption = False,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    mode: ModeOption = None,
) -> None:
    """Give a beam's figures at each of up to 10 000 frequencies."""
    from beamctl import studies
    from beamctl.controller._studies.sweeps import MAX_POINTS

    config = load_config(config_file).in_mode(mode)
    output = _Output(csv, plot, panel, as_json)
    output.require_writable(config, beam_file)
    options: dict[str, Any] = {"codes": codes, "workers": workers, "scheduler": scheduler}
    swept_hz = _frequencies_hz(frequencies, MAX_POINTS)
    output.write(studies.frequency(config, read_beam(beam_file), swept_hz, **options))


@app.command()
def coverage(
    config_file: ConfigOption,
    table: Annotated[
        str | None, typer.Argument(metavar="[TABLE]", help="The name of a stored beam table.")
    ] = None,
    beams: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="In place of a stored table: JSON beams, or a table of directions."
        ),
    ] = None,
    template: Annotated[
        Path | None,
        typer.Option(metavar="BEAM.json", help="The method and limits of each direction's beam."),
    ] = None,
    az: Annotated[str | None, _span("azimuth")] = None,
    el: Annotated[str | None, _span("elevation")] = None,
    theta: Annotated[str | None, _span("angle θ")] = None,
    phi: Annotated[str | None, _span("angle φ")] = None,
    quantity: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="realised_gain_dbi, eirp_dbm, or gain_db against the highest. Default: the first "
            "if it is known, and else the last.",
        ),
    ] = None,
    step_deg: Annotated[
        float | None, typer.Option(help="The grid's step. Default: some 16 across a lobe.")
    ] = None,
    csv: CsvOption = None,
    plot: PlotOption = None,
    panel: PanelOption = None,
    as_json: JsonOption = False,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    mode: ModeOption = None,
) -> None:
    """Give the best gain of up to 10 000 beams over a region, its distribution and its worst hole.

    The region is by default all that is within [limits] scan_deg, or else all that has data. The
    panels are gain, entry and distribution.
    """
    from beamctl import studies
    from beamctl.controller._workflows.codebooks.beam_lists import read_beam_list

    config = load_config(config_file).in_mode(mode)
    output = _Output(csv, plot, panel, as_json)
    output.require_writable(config, beams, template)
    if (table is None) == (beams is None) or (template and not beams):
        raise BadInputError("give either a stored table's name, or --beams with any --template")
    given = {"az_deg": az, "el_deg": el, "theta_deg": theta, "phi_deg": phi}
    region = {key: _ends_deg(text) for key, text in given.items() if text}
    asked: Any = table
    if beams is not None:
        asked = read_beam_list(beams, read_beam(template) if template else None)
    options: dict[str, Any] = {"quantity": quantity, "workers": workers, "scheduler": scheduler}
    output.write(studies.coverage(config, asked, region or None, step_deg=step_deg, **options))


@app.command()
def tolerance(
    beam_file: BeamArgument,
    config_file: ConfigOption,
    gain_rms_db: Annotated[
        str, _listed("The standard deviation of each channel's gain, normal in dB.")
    ] = "0",
    phase_rms_deg: Annotated[
        str, _listed("The standard deviation of each channel's phase, which is normal.")
    ] = "0",
    failure_rate: Annotated[
        str, _listed("The chance, from 0 to 1, that a channel radiates nothing.")
    ] = "0",
    phase_bits: Annotated[
        str | None, _listed("The phase shifter's bits. Default: those of [channel].")
    ] = None,
    attenuator_bits: Annotated[
        str | None, _listed("Each bit fewer doubles the step. Default: those of [channel].")
    ] = None,
    design: Annotated[
        Path | None,
        typer.Option(
            metavar="BEAM.json", help="A tighter beam to design the codes for, to leave a margin."
        ),
    ] = None,
    trials: Annotated[int, typer.Option(help="The arrays to try in each case.")] = 1000,
    seed: Annotated[int, typer.Option(help="Chooses the random errors.")] = 0,
    full: Annotated[
        bool, typer.Option("--full", help="Add a full result's figures; ten times as slow.")
    ] = False,
    csv: CsvOption = None,
    plot: PlotOption = None,
    panel: PanelOption = None,
    as_json: JsonOption = False,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    mode: ModeOption = None,
) -> None:
    """Give the yield of a beam by Monte Carlo, over arrays whose errors the controller cannot see.

    Every combination of the listed values is a case. There may be 64 cases, and 250 000 trials in
    all. The panels are yield and any figure.
    """
    from beamctl import studies

    config = load_config(config_file).in_mode(mode)
    output = _Output(csv, plot, panel, as_json)
    output.require_writable(config, beam_file, design)
    study = studies.tolerance(
        config,
        read_beam(beam_file),
        gain_rms_db=_numbers(gain_rms_db),
        phase_rms_deg=_numbers(phase_rms_deg),
        failure_rate=_numbers(failure_rate),
        phase_bits=None if phase_bits is None else _numbers(phase_bits),
        attenuator_bits=None if attenuator_bits is None else _numbers(attenuator_bits),
        design=read_beam(design) if design else None,
        trials=trials,
        seed=seed,
        full=full,
        workers=workers,
        scheduler=scheduler,
    )
    output.write(study)


def _numbers(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise BadInputError(f"{text!r} is not a number, or numbers with commas between") from None


def _ends_deg(text: str) -> list[float]:
    try:
        ends_deg = [float(part) for part in text.split(":")]
    except ValueError:
        ends_deg = []
    if len(ends_deg) not in (1, 2):
        raise BadInputError(f"{text!r} is not an angle, or a LOW:HIGH")
    return [ends_deg[0], ends_deg[-1]]


def _hertz(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return parse_quantity(text, HERTZ)


def _frequencies_hz(text: str, most: int) -> list[float]:
    if ":" not in text:
        return [_hertz(part) for part in text.split(",")]
    parts_hz = [_hertz(part) for part in text.split(":")]
    try:
        start_hz, stop_hz, step_hz = parts_hz
        count = math.floor((stop_hz - start_hz) / step_hz + 1e-9) + 1
    except (ValueError, ArithmeticError):
        count = 0
    if not 1 <= count <= most:
        raise BadInputError(f"{text!r} is not a START:STOP:STEP of 1 to {most} frequencies")
    return [start_hz + index * step_hz for index in range(count)]
