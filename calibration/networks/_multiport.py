"""One file of many ports: the array's S-matrix, or a feed network."""

import numpy as np

from beamctl.synthesis import BadInputError, Sweep

from ._report import Report

_MOST_PASSIVE_GAIN = 1.05  # Leaves room for an analyser's error.


def kind_of(network: Sweep, channels: int) -> str:
    """Return what a network's number of ports shows it to be."""
    ports = network.values.shape[1]
    if ports not in (channels, channels + 1):
        raise BadInputError(
            f"it has {ports} ports, but the calibration has {channels} channels: an S-matrix "
            f"needs {channels} ports, a feed network {channels + 1}, and states a file each"
        )
    return "s-matrix" if ports == channels else "gains"


def feed_gains(network: Sweep, report: Report) -> Sweep:
    """Return the transmission from a feed network's common port to each of the others."""
    ports = network.values.shape[1]
    coupling = np.abs(network.values).mean(axis=0) + np.diag(np.full(ports, np.inf))
    # The common port reaches all the others; outputs are isolated from some. Port 1 is usual.
    weakest = coupling.min(axis=0)
    common = int(weakest.argmax()) if weakest.max() > 1.4 * weakest[0] else 0
    report.facts.append(("common port", f"{common + 1}; the others are the channels, in order"))
    gains = np.delete(network.values[:, :, common], common, axis=1)
    return Sweep(values=gains, frequency_hz=network.frequency_hz)


def doubt_s_matrix(network: Sweep, report: Report) -> None:
    """Warn of what the ports of a passive array cannot do."""
    if (gain := np.linalg.norm(network.values, 2, axis=(1, 2)).max()) > _MOST_PASSIVE_GAIN:
        report.warnings.append(
            f"the S-matrix is not passive: it returns up to {20 * np.log10(gain):.1f} dB more "
            "than it is given"
        )
    measured = network.values.any(axis=0)
    if (measured != measured.T).any():
        report.warnings.append("the S-matrix is 0 in one direction; was only one way measured?")
