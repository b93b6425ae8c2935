"""Formats that beamctl knows by sight but does not read, and what to export in their place.

MSI Planet
    Give the whole pattern from its source, or one cut as a table of `theta_deg` and `gain_db`,
    which serves as a standard pattern.
Spherical-wave coefficients, `.sph`
    Give GRASP `.cut` or FEKO `.ffe`.
GRASP `.grd`
    Give spherical cuts, `.cut`.
FITS, a lone `.npy`, and HDF5 other than MATLAB's
    Give the neutral `.npz` or CSV.
`.xls`, `.ods`
    Give `.xlsx` or CSV.
ZIP, gzip and other archives
    Give the files inside.
"""

import re
from pathlib import Path

from beamctl.synthesis import BadInputError

from .text import head_lines
from .workbook import is_workbook, sheet_text

_SAVE_AS_TABLE = "save the sheet as .xlsx or CSV"
_CONVERT = "write its fields to the neutral .npz or CSV"
_UNPACK = "unpack it, and give the files inside"
_BY_FIRST_BYTES = (
    (rb"SIMPLE  =", "a FITS file", f"{_CONVERT}, with astropy or pyuvdata for instance"),
    (rb"\x89HDF\r\n", "an HDF5 file, but not MATLAB's", f"{_CONVERT}, with h5py for instance"),
    (rb"\xd0\xcf\x11\xe0", "an old (.xls) or password-protected Office file", _SAVE_AS_TABLE),
    (rb"PK.{28}mimetypeapplication/vnd\.oasis", "an OpenDocument file", _SAVE_AS_TABLE),
    (rb"PK\x03\x04", "a ZIP archive, or a damaged workbook", f"{_UNPACK}, or save it again"),
    (rb"\x1f\x8b|7z\xbc\xaf|\xfd7zXZ|Rar!", "a compressed archive", _UNPACK),
    (rb"\x93NUMPY", "a single NumPy array, with no axes", f"{_CONVERT}, with numpy.savez"),
    (rb"%PDF-", "a PDF document", "export the numbers as CSV"),
)
_BY_TEXT = (
    (
        r"^(HORIZONTAL|VERTICAL)[ \t]+\d+\s*$",
        "an MSI Planet file, which holds two cuts of loss and no phase",
        "export the whole pattern from its source, or save one cut as a table of theta_deg and "
        "gain_db (the loss, negated) and give that with --positions",
    ),
    (
        # Two lines of text, then the counts of θ and φ samples and of the two mode indices.
        r"\A.*[a-z].*\n.*\n[ \t]*(\d+[ \t]+){3,4}\d+[ \t]*\n.*\n[ \t]*(\S+[ \t]+){4}\S+[ \t]*\n",
        "a file of spherical-wave coefficients (.sph), not of sampled fields",
        "export the far field as GRASP .cut or FEKO .ffe",
    ),
    (
        r"^\+\+\+\+[ \t]*\n[ \t]*1[ \t]*$",
        "a GRASP grid (.grd)",
        "export the far field as spherical cuts (.cut)",
    ),
)


def why_unread(path: Path) -> str | None:
    """Return a sentence with the remedy, if a file is empty or of a format that is not read."""
    with path.open("rb") as file:
        start = file.read(128)
    if not start:
        return "the file is empty"
    if start.startswith(b"PK") and is_workbook(path):
        try:
            sheet_text(path)
        except BadInputError as error:
            return str(error)
        return None
    for signature, what, remedy in _BY_FIRST_BYTES:
        if re.match(signature, start, re.DOTALL):
            return f"this is {what}; it is not read, so {remedy}"
    text = "\n".join(line[:200] for line in head_lines(path))
    for pattern, what, remedy in _BY_TEXT:
        if re.search(pattern, text, re.IGNORECASE | re.MULTILINE):
            return f"this is {what}; it is not read, so {remedy}"
    return None
