"""Whether a beam table's codes still give its beams."""

from beamctl.calibration import BeamTable
from beamctl.controller._config.config import Config
from beamctl.controller._config.synthesiser import ConfiguredSynthesiser


def why_stale(
    table: BeamTable, config: Config | ConfiguredSynthesiser, calibration_id: str | None
) -> str | None:
    """Say what a table was made for that no longer holds; None if it all does."""
    for what, made, now in (
        ("calibration", table.calibration, calibration_id),
        ("[channel]", table.parts, config.parts),
        ("frequency_hz", table.frequency_hz, config.frequency_hz),
        ("devices' side", table.side or config.side, config.side or table.side),
    ):
        if made != now:
            return f"it was made for the {what} {made}, not {now}"
    return None
