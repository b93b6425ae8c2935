"""`beamctl import` and `beamctl export`."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ._output import complain, print_rows

if TYPE_CHECKING:
    from beamctl.synthesis import ElementArray, PatternSet

_StoreOption = Annotated[Path, typer.Option(metavar="DIR", help="The store's folder.")]


def import_patterns(
    paths: Annotated[
        list[Path],
        typer.Argument(metavar="FILE_OR_FOLDER...", help="Neutral .npz or CSV, or HFSS .ffd."),
    ],
    store: _StoreOption,
    positions: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A CSV of x_m, y_m, z_m, or an HFSS element list."),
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
        typer.Option(metavar="F", help="For files that state none; once for each set in a file."),
    ] = None,
    note: Annotated[str, typer.Option(help="A remark to keep with the calibration.")] = "",
) -> None:
    """Read element patterns into a store, as its new active calibration."""
    from beamctl.calibration import Store, read_patterns
    from beamctl.synthesis import Array

    imported = read_patterns(
        paths,
        positions=positions,
        phase_reference=phase_reference,
        frequencies_hz=frequency_hz or (),
    )
    _warn(imported.warnings)
    calibration_id = Store(store, create=True).add(
        Array(patterns=imported.patterns), sources=imported.sources, note=note
    )
    print_rows(
        [
            ("format", ", ".join(imported.formats)),
            *_summary(imported.patterns),
            ("calibration", f"{calibration_id}, now active in {store}"),
        ]
    )


def export_patterns(
    store: _StoreOption,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The .npz or .csv file to write.")],
    frequency_hz: Annotated[
        float | None,
        typer.Option(metavar="F", help="Where to sample an array of one element plus positions."),
    ] = None,
) -> None:
    """Write the active calibration's patterns in the neutral form."""
    from beamctl.calibration import Store, write_patterns

    calibration = Store(store).load()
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
