"""A beam's figures and limits as the flat columns of a table."""

from msgspec.structs import asdict

from beamctl.synthesis._beam.result import Achieved, Result
from beamctl.synthesis._beam.spec import Beam


def figure_columns(achieved: Achieved) -> dict[str, float]:
    """Return each figure that is known, under names such as `null_db[0]` and `peak_az_deg`."""
    columns = {name: value for name, value in asdict(achieved).items() if isinstance(value, float)}
    for index, level_db in enumerate(achieved.null_db or ()):
        columns[f"null_db[{index}]"] = level_db
    for group, spans in (("regions", achieved.regions), ("beams", achieved.beams)):
        for index, span in enumerate(spans or ()):
            for side, level_db in asdict(span).items():
                if level_db is not None:
                    columns[f"{group}[{index}].{side}"] = level_db
    if achieved.peak_as_asked is not None:
        for key, value in achieved.peak_as_asked._given().items():
            columns[f"peak_{key}"] = value
    return columns


def result_columns(result: Result) -> dict[str, float]:
    """Return a result's figures, with the nulls to expect and the worst active reflection."""
    columns = figure_columns(result.achieved)
    if result.expected is not None:
        for index, level_db in enumerate(result.expected.null_db or ()):
            columns[f"expected.null_db[{index}]"] = level_db
    if result.worst_active_reflection_db is not None:
        columns["worst_active_reflection_db"] = result.worst_active_reflection_db
    return columns


def limit_columns(beam: Beam) -> dict[str, float]:
    """Return the value that a beam asks of each figure that it limits, by the figure's column."""
    asked = {
        "sidelobe_db": beam.sidelobes.level_db if beam.sidelobes else None,
        "ripple_db": beam.flat_top.ripple_db if beam.flat_top else None,
        "difference_null_db": beam.difference_null_db,
        "gain_loss_db": beam.max_gain_loss_db,
        "eirp_loss_db": beam.max_eirp_loss_db,
        "pointing_error_deg": beam.max_pointing_error_deg,
        "cross_polar_db": beam.max_cross_polar_db,
        "axial_ratio_db": beam.max_axial_ratio_db,
    }
    for index, null in enumerate(beam.nulls):
        asked[f"null_db[{index}]"] = null.level_db
    for index, region in enumerate(beam.regions):
        asked[f"regions[{index}].highest_db"] = region.upper_db
        asked[f"regions[{index}].lowest_db"] = region.lower_db
    for index, lobe in enumerate(beam.beams):
        asked[f"beams[{index}].highest_db"] = lobe.level_db + lobe.tolerance_db
        asked[f"beams[{index}].lowest_db"] = lobe.level_db - lobe.tolerance_db
    return {name: value for name, value in asked.items() if value is not None}
