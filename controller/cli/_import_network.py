"""`beamctl import` for state tables, channel gains and S-matrices."""

from collections.abc import Sequence
from pathlib import Path

from ._output import complain, print_rows


def import_network(
    paths: Sequence[Path],
    store: Path,
    kind: str | None,
    note: str,
    part: str | None = None,
    *,
    names: str | None = None,
    conjugate: bool = False,
    mode: str | None = None,
    side: str | None = None,
) -> None:
    """Make a new active calibration from the active one and network measurements.

    Parameters
    ----------
    paths
        Touchstone files or tables, or folders of them. `is_network` recognises such a file.
    kind
        `--as`: `states`, `gains` or `s-matrix`; None tells it from the content.
    part
        `--part`: `phase` or `attenuator`, whose states these are; None tells it from the content.
    names, conjugate
        `--names` and `--conjugate`, as in `read_network`.
    mode
        `--mode`: the mode whose calibration they join.
    side
        `--side`: the side that the devices were on when they were measured.
    """
    from beamctl.calibration import Store, read_network
    from beamctl.controller._workflows.store_patterns import where_active
    from beamctl.synthesis import BadInputError

    if not store.exists():
        raise BadInputError(
            f"there is no store at {store}; states, gains and S-matrices join a calibration, "
            "so import the array's patterns first"
        )
    calibrations = Store(store, mode=mode)
    active = calibrations.load()
    imported = read_network(
        paths,
        active.array,
        kind=kind,
        part=part,
        names=names,
        conjugate=conjugate,
        mode=mode,
        side=side,
    )
    for warning in imported.warnings:
        complain(f"warning: {warning}")
    new_id = calibrations.add(
        imported.array, sources=imported.sources, note=note, replaces=active.id
    )
    print_rows(
        [
            *imported.facts,
            ("kept", f"all else in {active.id}"),
            ("calibration", f"{new_id}, {where_active(calibrations)}"),
        ]
    )
