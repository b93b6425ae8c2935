"""`beamctl import` and `beamctl export`."""

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ._import_network import import_network
from ._options import StoreModeOption, frequency_option
from ._output import complain, print_rows

if TYPE_CHECKING:
    from beamctl.synthesis import ElementArray, PatternSet

_MOST_PLACEMENTS = 64

_StoreOption = Annotated[Path, typer.Option(metavar="DIR", help="The store's folder.")]


def _conversion(metavar: str | None, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, rich_help_panel="Conversion")


def import_patterns(
    paths: Annotated[
        list[Path],
        typer.Argument(metavar="FILE_OR_FOLDER...", help="Patterns, or Touchstone files."),
    ],
    store: _StoreOption,
    positions: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A table of x_m, y_m, z_m, or an HFSS element list."),
    ] = None,
    phase_reference: Annotated[
        str | None,
        typer.Option(
            metavar="R",
            help="origin (the data holds the position phase), element (it does not) or relative.",
        ),
    ] = None,
    frequency_hz: Annotated[
        list[float] | None,
        frequency_option("For files that state none; once for each set in a file."),
    ] = None,
    note: Annotated[str, typer.Option(help="A remark to keep with the calibration.")] = "",
    noise_db: Annotated[
        float | None,
        typer.Option(metavar="DB", help="A sample's RMS error against the RMS of all, as -30."),
    ] = None,
    column: Annotated[
        list[str] | None,
        _conversion(
            "ROLE=NAME[:UNIT]",
            "Read any table or MATLAB file; once for each column. Roles: element, frequency, "
            "theta, phi, elevation, az, el, and e_theta or e_phi with _re, _im, _mag or _phase.",
        ),
    ] = None,
    dimensions: Annotated[
        str | None, _conversion("ROLES", "The order of a MATLAB field, as element,phi,theta.")
    ] = None,
    basis: Annotated[
        str | None,
        _conversion("B", "The components are ludwig3, circular, circular_ludwig3 or az_el."),
    ] = None,
    flips_across_pole: Annotated[
        bool, _conversion(None, "The field's sign is reversed at theta ≤ 0.", "--flips-across-pole")
    ] = False,
    conjugate: Annotated[
        bool, _conversion(None, "A delay has a positive phase, as with exp(-jωt).", "--conjugate")
    ] = False,
    rotate: Annotated[
        str | None, _conversion("TURNS", "Turn patterns and positions, as x=90,z=-45 (degrees).")
    ] = None,
    rotate_positions: Annotated[
        str | None, _conversion("TURNS", "Turn the positions alone, before --rotate.")
    ] = None,
    kind: Annotated[
        str | None,
        typer.Option("--as", metavar="KIND", help="Not patterns, but states, gains or s-matrix."),
    ] = None,
    part: Annotated[
        str | None,
        typer.Option(metavar="P", help="Whose states these are: phase or attenuator."),
    ] = None,
    names: Annotated[
        str | None,
        typer.Option(
            metavar="FORM",
            help="The form of the files' names, as 'port{channel}_{frequency_ghz}GHz' or "
            "'ch{channel}_s{code}', where guessing fails.",
        ),
    ] = None,
    fed_power_w: Annotated[
        float | None,
        _conversion("W", "The power sent to each port, for fields in volts. Gives realised gain."),
    ] = None,
    mode: StoreModeOption = None,
    side: Annotated[
        str | None,
        typer.Option(metavar="S", help="These states or gains are of receive or of transmit."),
    ] = None,
) -> None:
    """Read element patterns or network measurements into a store, as its active calibration."""
    from beamctl.calibration import Store, read_patterns
    from beamctl.controller._workflows.store_patterns import add_patterns, where_active
    from beamctl.synthesis import Array, BadInputError, PatternSet

    options: dict[str, Any] = {
        "positions": positions,
        "phase_reference": phase_reference,
        "frequencies_hz": frequency_hz or (),
        "columns": _roles(column or ()),
        "dimensions": [role.strip() for role in dimensions.split(",")] if dimensions else (),
        "basis": basis,
        "flips_across_pole": flips_across_pole,
        "rotate": rotate,
        "rotate_positions": rotate_positions,
    }
    for_patterns = any(options.values()) or noise_db is not None or fed_power_w is not None
    if kind or part or side or (not column and _are_networks(paths, for_patterns)):
        if for_patterns:
            raise BadInputError(
                "states, gains and S-matrices take only --store, --as, --part, --names, "
                "--conjugate, --mode, --side and --note; the other options are for patterns"
            )
        import_network(
            paths, store, kind, note, part, names=names, conjugate=conjugate, mode=mode, side=side
        )
        return

    with _progress() as progress:
        imported = read_patterns(
            paths,
            names=names,
            conjugate=conjugate,
            fed_power_w=fed_power_w,
            progress=progress,
            **options,
        )
        array = Array(patterns=imported.patterns, noise_db=noise_db)
        calibrations = Store(store, create=True, mode=mode)
        stored = add_patterns(calibrations, array, sources=imported.sources, note=note)
    _warn([*imported.warnings, *stored.warnings])
    print_rows(
        [
            ("format", ", ".join(imported.formats)),
            *_summary(imported.patterns),
            *_placement(imported.placement if isinstance(imported.patterns, PatternSet) else ()),
            *(("converted", phrase) for phrase in imported.conversions),
            ("missing samples", imported.missing_samples or None),
            ("noise", "not stated" if noise_db is None else f"{noise_db:g} dB"),
            *stored.inherited,
            ("calibration", f"{stored.id}, {where_active(calibrations)}"),
        ]
    )


def _placement(rows: tuple[tuple[str, str], ...]) -> Iterator[tuple[str, str]]:
    """Yield which files became which channel; of a large array, the first and the last."""
    if len(rows) <= _MOST_PLACEMENTS:
        yield from rows
        return
    yield from rows[: _MOST_PLACEMENTS - 1]
    yield "…", f"{len(rows) - _MOST_PLACEMENTS} more"
    yield rows[-1]


def _roles(columns: Iterable[str]) -> dict[str, str]:
    from beamctl.synthesis import BadInputError

    roles: dict[str, str] = {}
    for text in columns:
        role, _, name = (part.strip() for part in text.partition("="))
        if not name:
            raise BadInputError(f"--column {text!r} is not ROLE=NAME or ROLE=NAME:UNIT")
        if roles.setdefault(role.lower(), name) != name:
            raise BadInputError(f"--column gives {role} twice")
    return roles


def _are_networks(paths: Iterable[Path], for_patterns: bool) -> bool:
    """Tell whether a named file is a network measurement, or a folder holds nothing but those."""
    from beamctl.calibration import holds_patterns, is_network

    def is_measurement(path: Path) -> bool:
        if not path.is_dir():
            return path.is_file() and not holds_patterns(path) and is_network(path)
        if for_patterns:
            return False
        files = [file for file in path.glob("[!.]*") if file.is_file()]
        if not files:  # It has a folder for each channel.
            folders = (folder for folder in path.glob("[!.]*") if folder.is_dir())
            inner = [file for folder in folders for file in folder.glob("[!.]*")]
            return any(map(is_network, inner)) and not any(map(holds_patterns, inner))
        return not holds_patterns(path) and any(map(is_network, files))

    try:
        return any(map(is_measurement, paths))
    except OSError:  # Reading the patterns meets the same error, and names it.
        return False


@contextmanager
def _progress() -> Iterator[Callable[[int, int], None]]:
    """Show a bar on standard error, if that is a terminal."""
    if not sys.stderr.isatty():
        yield lambda read, total: None
        return
    from ._progress import ProgressDisplay

    with ProgressDisplay("files") as display:
        yield lambda read, total: display.advance("Reading", read, total)


def export_patterns(
    store: _StoreOption,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The .npz or .csv file to write.")],
    frequency_hz: Annotated[
        float | None,
        frequency_option("Where to sample an array of one element plus positions."),
    ] = None,
    mode: StoreModeOption = None,
) -> None:
    """Write the active calibration's patterns in the neutral form."""
    from beamctl.calibration import Store, write_patterns

    calibration = Store(store, mode=mode).load()
    patterns = _sampled(calibration.array.patterns, frequency_hz)
    _warn(write_patterns(patterns, out))
    print_rows([("calibration", calibration.id), *_summary(patterns), ("written to", out)])


def _sampled(patterns: "PatternSet | ElementArray", frequency_hz: float | None) -> "PatternSet":
    from beamctl.synthesis import BadInputError, PatternSet, sample_patterns

    if isinstance(patterns, PatternSet):
        if frequency_hz is not None and [frequency_hz] != patterns.frequency_hz.tolist():
            raise BadInputError(
                "sampled patterns are exported whole, at their own frequencies; "
                "leave out --frequency-hz"
            )
        return patterns
    if frequency_hz is None:
        element = patterns.element
        if not isinstance(element, PatternSet) or len(element.frequency_hz) > 1:
            raise BadInputError(
                "this calibration is one element plus positions; say at which frequency to "
                "sample it, with --frequency-hz"
            )
        frequency_hz = float(element.frequency_hz[0])
    return sample_patterns(patterns, frequency_hz)


def _summary(patterns: "PatternSet | ElementArray") -> Iterator[tuple[str, str]]:
    from beamctl.synthesis import PatternSet

    sampled = patterns if isinstance(patterns, PatternSet) else patterns.element
    if isinstance(patterns, PatternSet):
        yield "channels", str(patterns.channels)
        yield "phase reference", patterns.phase_reference
    else:
        yield "channels", f"{patterns.channels}, sharing one standard pattern"
    if isinstance(sampled, PatternSet):
        yield "frequency", _span(sampled.frequency_hz / 1e9, " GHz")
        yield "theta", _span(sampled.theta_deg, "°")
        yield "phi", _span(sampled.phi_deg, "°")
        yield "polarisation", "e_theta only" if sampled.e_phi is None else "e_theta and e_phi"
    if patterns.positions_m is None:
        yield "positions", "none"
    else:
        extent_mm = 1e3 * (patterns.positions_m.max(axis=0) - patterns.positions_m.min(axis=0))
        yield "positions", f"spanning {' × '.join(f'{size:g}' for size in extent_mm)} mm in x, y, z"


def _span(axis: Iterable[float], unit: str) -> str:
    first, *rest = axis
    return (
        f"{first:g} to {rest[-1]:g}{unit}, {len(rest) + 1} values" if rest else f"{first:g}{unit}"
    )


def _warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        complain(f"warning: {warning}")
