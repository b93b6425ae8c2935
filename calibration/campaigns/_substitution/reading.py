"""The file that holds what the receiver read from a reference antenna."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from beamctl.calibration._io.atomic import atomic_write
from beamctl.calibration._io.messages import log_warnings, reading
from beamctl.calibration.campaigns._csv import read_sweep_table
from beamctl.calibration.campaigns._gating.band import MOST_FREQUENCIES, require_gate
from beamctl.calibration.campaigns._gating.gate import gate_channels
from beamctl.calibration.campaigns._types import Complexes, Floats, UnsolvableError
from beamctl.calibration.networks import read_touchstone
from beamctl.synthesis import BadInputError

_TOUCHSTONE = (".s2p", ".ts")


def read_reference(
    path: Path, frequency_hz: float, sweep_hz: Sequence[float], gate_s: float | None = None
) -> Floats:
    """Return a reference antenna's reading, as rows of a frequency and a level in dB.

    Parameters
    ----------
    path
        A table with a row for each frequency, or a two-port Touchstone file, of which S21 is read.
    frequency_hz
        The frequency of a table that states none.
    sweep_hz, gate_s
        The campaign's. Complex readings are gated over the same band; levels alone cannot be, and
        are taken as they are.

    Raises
    ------
    BadInputError
        If the file cannot be read, holds a reading of zero, or cannot be gated.
    """
    values: Complexes | Floats
    if path.suffix.lower() in _TOUCHSTONE:
        network = read_touchstone(path)
        if network.values.shape[1] != 2:
            raise BadInputError(f"{path}: a reference antenna's reading needs two ports")
        axis_hz, values = np.asarray(network.frequency_hz), network.values[:, 1, 0]
    else:
        axis_hz, values = read_sweep_table(path, frequency_hz)
    with reading(path):
        if not values.all():
            silent_hz = axis_hz[np.abs(values).argmin()]
            raise BadInputError(f"the reading at {silent_hz / 1e9:.9g} GHz is zero")
        if not np.iscomplexobj(values):
            return np.column_stack([axis_hz, 10 * np.log10(values.real)])
        if gate_s is not None:
            rows = _rows_over(axis_hz, min(sweep_hz), max(sweep_hz))
            axis_hz = axis_hz[rows]
            require_gate(axis_hz, gate_s)
            try:
                gated = gate_channels(axis_hz, values[rows, None].astype(complex), gate_s)
            except UnsolvableError as error:
                raise BadInputError(str(error)) from None
            log_warnings(path, list(gated.warnings))
            values = gated.direct[:, 0]
        return np.column_stack([axis_hz, 20 * np.log10(np.abs(values))])


def write_reference(path: Path, frequency_hz: Sequence[float], values: Complexes | Floats) -> None:
    """Write a reference antenna's reading, as `read_reference` takes it.

    Parameters
    ----------
    path
        The CSV file, which is replaced only once the new one is whole.
    frequency_hz, values
        (F,) each: the sweep, and its complex amplitudes or linear powers.
    """
    if np.iscomplexobj(values):
        header = "frequency_hz,re,im"
        table = np.column_stack([frequency_hz, values.real, values.imag])
    else:
        header = "frequency_hz,power_db"
        table = np.column_stack([frequency_hz, 10 * np.log10(values)])
    lines = [header, *(",".join(map(repr, row)) for row in table.tolist())]
    try:
        with atomic_write(path) as file:
            file.write("\n".join([*lines, ""]).encode())
    except OSError as error:
        raise BadInputError(f"cannot write {path}: {error.strerror or error}") from error


def _rows_over(axis_hz: Floats, low_hz: float, high_hz: float) -> slice:
    """Return the rows that enclose a band, thinned evenly to as many as a gate takes."""
    first = max(int(np.searchsorted(axis_hz, low_hz, side="right")) - 1, 0)
    last = int(np.searchsorted(axis_hz, high_hz))
    step = (last - first) // MOST_FREQUENCIES + 1
    return slice(first, last + step, step)
