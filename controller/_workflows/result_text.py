"""The levels that a beam reached in its nulls, regions and further beams, in words."""

from collections.abc import Iterator
from datetime import UTC, datetime

from beamctl.synthesis import Achieved, Result, Trimmed

# Said where the expected nulls are the nominal ones, which no real array reaches.
IF_EXACT = "only if the array is exactly as calibrated"
_SAME_DB = 0.05
_CROSS_POLAR_NULL_DB = -40.0  # Few real antennas are purer, so a lower level is read as a null.


def null_levels_db(figures: Achieved | None) -> list[float]:
    """Return the level in each null, and then in a difference beam's own."""
    if figures is None:
        return []
    own_db = [] if figures.difference_null_db is None else [figures.difference_null_db]
    return [*(figures.null_db or []), *own_db]


def takes_calibration_as_exact(result: Result) -> bool:
    """Return whether a result has nulls, and no known uncertainty fills any of them."""
    pairs = list(
        zip(null_levels_db(result.achieved), null_levels_db(result.expected), strict=False)
    )
    if result.trimmed is not None:
        return False
    return bool(pairs) and all(expected - nominal < _SAME_DB for nominal, expected in pairs)


def beside_null(result: Result, expected: str) -> str:
    """Return what to write after a nominal null, given the expected level as text."""
    if takes_calibration_as_exact(result):
        return f"(expect {expected}, {IF_EXACT})"
    return f"(expect {expected})"


def describe_trim(trimmed: Trimmed) -> str:
    """Return when a beam was trimmed, and the nulls that were then measured."""
    levels_db = {f"nulls[{index}]": level for index, level in enumerate(trimmed.null_db or ())}
    levels_db["the difference null"] = trimmed.difference_null_db
    read = [f"{name} {level:.1f} dB" for name, level in levels_db.items() if level is not None]
    time = datetime.fromtimestamp(trimmed.time_unix_s, UTC)
    return f"{time:%Y-%m-%d %H:%M} UTC, and measured then: {', '.join(read)}"


def beside_cross_polar(result: Result, decimals: int) -> str:
    """Return what to write after the nominal cross-polar level; nothing if it can be believed."""
    nominal_db = result.achieved.cross_polar_db
    expected_db = (result.expected or result.achieved).cross_polar_db
    if nominal_db is None or expected_db is None:
        return ""
    if expected_db - nominal_db >= _SAME_DB:
        return f"(expect {expected_db:.{decimals}f})"
    return f"({IF_EXACT})" if nominal_db < _CROSS_POLAR_NULL_DB else ""


def describe_spans(achieved: Achieved) -> Iterator[tuple[str, str]]:
    """Yield the name of each further beam and region, and the levels there."""
    for key, spans in (("beams", achieved.beams), ("regions", achieved.regions)):
        for index, span in enumerate(spans or ()):
            ends = (("at least", span.lowest_db), ("at most", span.highest_db))
            levels = {word: f"{db:.2f}" for word, db in ends if db is not None}
            if len(levels) == 1:
                text = " ".join(*levels.items())
            else:
                text = " to ".join(dict.fromkeys(levels.values()))
            yield f"{key}[{index}]", f"{text} dB"
