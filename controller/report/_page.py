"""The page."""

from collections.abc import Mapping
from pathlib import Path

from beamctl.calibration.campaigns import Setting, Solution, Verification


def write_report(
    path: Path,
    setting: Setting,
    solution: Solution,
    verification: Verification | None,
    provenance: Mapping[str, object],
) -> None:
    """Write the report. `provenance` is shown as it is: method, ids, receiver, times, files."""
    raise NotImplementedError
