"""Finding the reader for a file."""

from collections.abc import Iterator
from functools import cache
from pathlib import Path

from beamctl.synthesis import BeamctlError

from . import (
    _cst_ascii,
    _cst_ffs,
    _feko_ffe,
    _grasp_cut,
    _hfss_csv,
    _hfss_ffd,
    _matlab,
    _nec,
    _neutral_csv,
    _neutral_npz,
    _nsi,
    _satenv_table,
    _satimo_trx,
    _turntable,
    _wide_table,
)
from ._protocol import Reader

_BUILT_IN: tuple[Reader, ...] = (
    _neutral_npz,
    _matlab,
    _wide_table,
    _nec,
    _nsi,
    _satimo_trx,
    _satenv_table,
    _turntable,
    _cst_ffs,
    _cst_ascii,
    _feko_ffe,
    _grasp_cut,
    _hfss_csv,
    _hfss_ffd,
    _neutral_csv,
)


def find_reader(path: Path) -> Reader | None:
    """Return the first reader that recognises the file; the built-in ones are asked first."""
    return next((reader for reader in _readers() if reader.recognises(path)), None)


def known_formats() -> list[str]:
    """Return the name of every format that can be read."""
    return [reader.FORMAT for reader in _readers()]


def _readers() -> Iterator[Reader]:
    yield from _BUILT_IN
    yield from _plug_ins()


@cache
def _plug_ins() -> list[Reader]:
    from importlib.metadata import entry_points

    readers = []
    for entry in sorted(entry_points(group="beamctl.readers"), key=lambda entry: entry.name):
        try:
            readers.append(entry.load())
        except Exception as error:
            raise BeamctlError(
                f"the reader plug-in {entry.name!r} does not load ({error}); mend or uninstall it"
            ) from error
    return readers
