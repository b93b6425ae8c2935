"""The `power-meter` receiver: a SCPI power sensor, and its emulator.

It is for sensors such as Keysight's U2000 X-series and Rohde & Schwarz's NRP, and `address` is a
VISA resource. A reading is in watts, at one frequency, and a negative one counts as zero. The
sensor's own averaging is turned off, so use `averages`. A measurement must end within `timeout_s`.
It counts as fresh if `*OPC?` answers between `INIT` and `FETC?`, and triggering and averaging read
back unchanged.

The commands follow the NRP manuals, the E4418B's guide and NIST's ssmdevices. The driver assumes
that `ABOR`, `SENS:AVER:STAT OFF` and `UNIT:POW W` are accepted, that `*OPC?` waits for the
measurement, and that queries can be joined with `;:`.
"""

import time

import numpy as np
from numpy.typing import NDArray

from beamctl.drivers._emulation import Firmware, Server
from beamctl.drivers._interface.errors import DeviceError, printable
from beamctl.drivers._transports.settings import VisaOptions, resolve_visa
from beamctl.synthesis import BadInputError

from ._plugin import Frequencies, Measure, ReceiverDriver, ReceiverSpec
from ._scpi_instrument import STALE_DATA, ScpiError, ScpiInstrument
from ._session import Session, require_frequency


class _Connection:
    def __init__(self, spec: ReceiverSpec) -> None:
        self._session = Session(spec)

    def prepare(self, frequencies_hz: Frequencies) -> tuple[str, bool]:
        if frequencies_hz.size != 1:
            raise BadInputError(
                "a power meter cannot tell frequencies apart, so it serves no sweep and no gate_s; "
                "give only the frequency of the source"
            )
        self._frequency_hz = float(frequencies_hz[0])
        identity = self._session.start()
        self._session.command(
            "INIT:CONT OFF",  # First, or an NRP starts measuring again as soon as it has aborted.
            "ABOR",
            "TRIG:SOUR IMM",
            "SENS:AVER:STAT OFF",  # A moving average would mix in earlier settings of the array.
            "UNIT:POW W",
            f"SENS:FREQ {self._frequency_hz:.15g}",
        )
        self._require_settings()
        self._session.guard(["INIT:CONT?", "TRIG:SOUR?", "SENS:AVER:STAT?"])
        return identity, False

    def measure(self) -> NDArray[np.float64]:
        self._session.command("INIT:IMM")
        # An NRP answers FETC? with its last valid result, so the new one must be complete.
        self._session.numbers("*OPC?", 1)
        power_w = self._session.numbers("FETC?", 1)
        self._session.require_guarded()
        self._require_settings()
        self._session.check("FETC?")
        return power_w

    def close(self) -> None:
        self._session.close()

    def _require_settings(self) -> None:
        if (unit := self._session.query("UNIT:POW?")).upper() != "W":
            raise DeviceError(f"it reads in {printable(unit)}, not the watts asked for")
        held_hz = self._session.numbers("SENS:FREQ?", 1)[0]
        require_frequency("frequency", held_hz, self._frequency_hz)


class _Sensor(ScpiInstrument):
    """Reads 1 W for a field of magnitude 1. Until a measurement ends, it gives the last one."""

    aperture_s = 0.002

    def __init__(self, firmware: Firmware, measure: Measure) -> None:
        super().__init__(firmware, "beamctl,power meter emulator,0,1")
        self._measure = measure
        self._earlier_w: float | None = None
        self._power_w: float | None = None
        self._ends_s = 0.0
        self.add_number("frequency", "[SENSe:]FREQuency", 50e6, 9e3, 110e9)
        self.add_choice("continuous", "INITiate:CONTinuous", "1", "0")
        self.add_choice("source", "TRIGger:SOURce", "IMMediate")
        self.add_choice("averaging", "[SENSe:]AVERage[:STATe]", "1", "0")
        self.add_choice("unit", "UNIT:POWer", "DBM", "W")
        self.handlers |= {
            "ABORt": lambda _: None,
            "INITiate[:IMMediate]": self._initiate,
            "FETCh?": self._fetch,
            "*OPC?": self._wait,
        }

    def _initiate(self, _: str) -> None:
        if self.words["continuous"] == "1":
            raise ScpiError('-213,"Init ignored"')
        self._earlier_w = self._power_w
        self._power_w = abs(self._measure(np.array([self.values["frequency"]]))[0]) ** 2
        self._ends_s = time.monotonic() + self.aperture_s

    def _wait(self, _: str) -> str:
        time.sleep(max(0.0, self._ends_s - time.monotonic()))
        return "1"

    def _fetch(self, _: str) -> str:
        power_w = self._earlier_w if time.monotonic() < self._ends_s else self._power_w
        if power_w is None:
            raise ScpiError(STALE_DATA)
        if self.words["unit"] == "W":
            return f"{power_w:+.11E}"
        return f"{10 * np.log10(max(power_w, 1e-30)) + 30:+.11E}"


def _serve(spec: ReceiverSpec, firmware: Firmware, measure: Measure) -> Server:
    return _Sensor(firmware, measure).serve(spec)


DRIVER = ReceiverDriver(VisaOptions, resolve_visa, _Connection, _serve)
