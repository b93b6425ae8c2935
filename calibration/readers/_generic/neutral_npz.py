"""The neutral NumPy archive.

| Key | Shape | Meaning |
| --- | --- | --- |
| `frequency_hz` | (F,) | If it is absent, give `--frequency-hz` |
| `theta_deg`, `phi_deg` | (T,), (P,) | The angles. T = 1 or P = 1 is a cut |
| `e_theta`, `e_phi` | (F, N, T, P) | Complex. `e_phi` is optional. NaN is a missing sample |
| `positions_m` | (N, 3) | Optional |
| `phase_reference` | text | Optional |
| `fed_power_w` | (F, N) | Optional: the power sent towards each port, for the absolute scale |

The angles may be uneven, θ may be signed, and φ may omit its seam. Real-valued fields have no
phase, so they serve only as a standard pattern, or if the archive itself states the reference
`element`. Pickle is never read. An archive may unpack to 16 GiB, and hold 16 384 channels.
"""

import zipfile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beamctl.calibration._io.text import quoted
from beamctl.calibration.readers._interface import RawPatterns
from beamctl.synthesis import BadInputError

FORMAT = "neutral .npz"

_REQUIRED = ("theta_deg", "phi_deg", "e_theta")
_KEYS = (*_REQUIRED, "frequency_hz", "e_phi", "positions_m", "phase_reference", "fed_power_w")
_MAX_BYTES = 16 << 30


def recognises(path: Path) -> bool:
    """Tell whether the file is a ZIP archive that starts with a NumPy array."""
    with path.open("rb") as file:
        head = file.read(512)
    return head.startswith(b"PK\x03\x04") and b".npy" in head


def read(path: Path) -> RawPatterns:
    """Read the archive, without pickle."""
    arrays, unknown = _load(path)
    if absent := [key for key in _REQUIRED if key not in arrays]:
        others = f"; its unknown keys are {quoted(', '.join(unknown))}" if unknown else ""
        raise BadInputError(f"the archive has no {' or '.join(absent)}{others}")
    frequency_hz = arrays.get("frequency_hz")
    return RawPatterns(
        frequency_hz=None if frequency_hz is None else _vector(frequency_hz),
        theta_deg=_vector(arrays["theta_deg"]),
        phi_deg=_vector(arrays["phi_deg"]),
        e_theta=arrays["e_theta"],
        e_phi=arrays.get("e_phi"),
        fed_power_w=arrays.get("fed_power_w"),
        positions_m=arrays.get("positions_m"),
        phase_reference=_word(arrays["phase_reference"]) if "phase_reference" in arrays else None,
        warnings=tuple(f"the key {quoted(key)} is unknown, and was not read" for key in unknown),
    )


def _load(path: Path) -> tuple[dict[str, NDArray[Any]], list[str]]:
    arrays = {}
    part = "the archive"
    try:
        with zipfile.ZipFile(path) as archive:
            members = {info.filename.removesuffix(".npy"): info for info in archive.infolist()}
            if sum(info.file_size for info in members.values()) > _MAX_BYTES:
                raise ValueError(f"it unpacks to more than the limit of {_MAX_BYTES >> 30} GiB")
            for part in (key for key in _KEYS if key in members):
                with archive.open(members[part]) as file:
                    arrays[part] = np.lib.format.read_array(file, allow_pickle=False)
                    if file.read(1):  # The archive's checksum is tested only at a member's end.
                        raise ValueError("it is longer than its header says")
    except Exception as error:  # Damage shows as any error of zipfile, zlib or NumPy's parser.
        reason = str(error)
        if "allow_pickle" in reason:
            reason = "it holds Python objects, and pickle is never read; save plain arrays"
        elif isinstance(error, zipfile.BadZipFile):
            reason = f"it is damaged or cut short ({error})"
        raise BadInputError(f"cannot read {part}: {reason}") from error
    return arrays, [key for key in members if key not in _KEYS]


def _vector(array: NDArray[Any]) -> NDArray[Any]:
    """Accept a scalar, a row or a column as an axis."""
    return np.atleast_1d(array.squeeze())


def _word(array: NDArray[Any]) -> str:
    if array.size != 1 or array.dtype.kind not in "SU":
        raise BadInputError("phase_reference must be one string: origin, element or relative")
    word = array.item()
    return (word.decode(errors="replace") if isinstance(word, bytes) else word).strip().lower()
