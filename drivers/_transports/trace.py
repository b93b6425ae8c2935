"""A record of every byte that the drivers send and receive."""

import logging
import os
import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal, TextIO

from beamctl.drivers._interface.driver import DeviceSpec
from beamctl.synthesis import BadInputError

_MAX_WAITING = 50_000
_MAX_WAITING_BYTES = 16 << 20
_FLUSH_S = 0.05
_TEXT = bytes(range(0x20, 0x7F)) + b"\r\n"


class _Recorder:
    """Keeps records in a bounded queue, so that only its own thread ever waits for the disk."""

    def __init__(self, file: TextIO) -> None:
        self.stop = threading.Event()
        self._file = file
        self._lock = threading.Lock()
        self._waiting: deque[tuple[float, DeviceSpec, str, bytes]] = deque()
        self._waiting_bytes = self._dropped = 0

    def add(self, spec: DeviceSpec, direction: str, data: bytes) -> None:
        with self._lock:
            if len(self._waiting) >= _MAX_WAITING or self._waiting_bytes >= _MAX_WAITING_BYTES:
                self._dropped += 1
            else:
                self._waiting.append((time.time(), spec, direction, bytes(data)))
                self._waiting_bytes += len(data)

    def run(self) -> None:
        try:
            with self._file:
                while not self.stop.wait(_FLUSH_S):
                    self._write()
                self._write()
        except OSError as error:
            logging.getLogger(__name__).warning(
                "the trace in %s has stopped: %s", self._file.name, error.strerror
            )

    def _write(self) -> None:
        with self._lock:
            records, dropped = self._waiting, self._dropped
            self._waiting, self._waiting_bytes, self._dropped = deque(), 0, 0
        for at_s, spec, direction, data in records:
            when = datetime.fromtimestamp(at_s, UTC).isoformat(timespec="microseconds")
            shown = data.hex(" ") if data.translate(None, _TEXT) else repr(data.decode())
            self._file.write(f"{when} {spec.driver} {spec.address} {direction} {shown}\n")
        if dropped:
            self._file.write(f"# {dropped} records were dropped: the disk did not keep up\n")
        self._file.flush()


_recorders: list[_Recorder] = []


def trace(spec: DeviceSpec, direction: Literal[">", "<"], data: bytes) -> None:
    """Record bytes that crossed a device's link, if a trace is open. It never waits for the disk.

    Parameters
    ----------
    spec
        The device, from `parse_device`.
    direction
        `>` for sent to the device, `<` for received from it.
    data
        The bytes; nothing is recorded if there are none.
    """
    for recorder in _recorders:
        if data:
            recorder.add(spec, direction, data)


@contextmanager
def tracing(path: str | os.PathLike[str] | None) -> Iterator[None]:
    """Record the traffic of all this process's devices while the context is open.

    Times are in UTC. A thread of its own writes the file, so a slow disk does not hold up a beam.
    Once 50 000 records or 16 MiB are waiting, more are dropped, and a line in the trace says how
    many. A full disk ends the trace with a warning.

    Parameters
    ----------
    path
        The file to append to; None traces nothing.

    Raises
    ------
    BadInputError
        If the file cannot be opened, or holds something other than a trace.
    """
    if path is None:
        yield
        return
    recorder = _Recorder(_open(Path(path)))
    writer = threading.Thread(target=recorder.run, name="beamctl-trace", daemon=True)
    writer.start()
    _recorders.append(recorder)
    try:
        yield
    finally:
        _recorders.remove(recorder)
        recorder.stop.set()
        writer.join(5.0)  # A disk that hangs must not keep the process alive.


def _open(path: Path) -> TextIO:
    heading = "# beamctl wire trace: time, driver, address, > sent or < received, bytes\n"
    start = b""
    with suppress(OSError):  # Opening it for writing gives the reason.
        if path.is_file():
            with path.open("rb") as existing:
                start = existing.read(len(heading) - 1)
    if start and start != heading.encode()[:-1]:
        raise BadInputError(f"{path} exists and is not a wire trace; choose another file")
    try:
        file = path.open("a", encoding="utf-8")
    except OSError as error:
        raise BadInputError(f"cannot write the trace to {path}: {error.strerror}") from None
    file.write(heading)
    return file
