"""The addresses, options and limits of serial, VISA and iiod links.

They stand apart from the links so that reading a configuration loads neither pySerial nor PyVISA.
"""

import re
from pathlib import Path
from typing import Annotated
from urllib.parse import urlsplit

import msgspec

from beamctl.synthesis import BadInputError

MAX_LINE_BYTES = 1 << 16  # The longest line of text that either end of a VISA link accepts.
ASRL = re.compile(r"ASRL([^:]+)::INSTR", re.IGNORECASE)
IIOD_PORT = 30431
_IIOD = re.compile(
    r"(?:ip:|socket://)?(?P<host>[A-Za-z0-9][\w.-]*|\[[0-9A-Fa-f:.]+\])(?::(?P<port>[0-9]{1,5}))?"
)
_WINDOWS_PORT = re.compile(r"(\\\\\.\\)?COM[0-9]+", re.IGNORECASE)


class SerialOptions(msgspec.Struct, frozen=True):
    """The keys of a serial port.

    Attributes
    ----------
    baud_rate
        The line's speed. It always has 8 data bits, no parity and 1 stop bit.
    """

    baud_rate: Annotated[int, msgspec.Meta(gt=0, le=100_000_000)] = 115_200


def resolve_serial(address: str, folder: Path) -> str:
    """Check a port or pySerial URL, and start a relative path from `folder`."""
    if address.lower().startswith(("socket://", "rfc2217://")):
        try:
            url = urlsplit(address)
            complete = bool(url.hostname and url.port)
        except ValueError:
            complete = False
        if not complete:
            raise BadInputError("that URL needs a host and a port, as in socket://HOST:4001")
    if "://" in address or _WINDOWS_PORT.fullmatch(address):
        return address
    return str(folder.absolute() / address)


class VisaOptions(msgspec.Struct, frozen=True):
    r"""The keys of a link through VISA.

    Attributes
    ----------
    visa_library
        `"@py"` is PyVISA-py, which needs libusb and `pip install pyusb` for USB, and its own extras
        for GPIB. `"@ivi"` or a path loads a vendor's VISA.
    baud_rate
        The speed of an ASRL resource, with 8 data bits, no parity and 1 stop bit.
    termination
        What ends a line in both directions: `"\n"`, `"\r"` or `"\r\n"`.
    """

    visa_library: str = "@py"
    baud_rate: Annotated[int, msgspec.Meta(gt=0, le=100_000_000)] = 115_200
    termination: str = "\n"

    def __post_init__(self) -> None:
        if self.termination not in ("\n", "\r", "\r\n"):
            raise ValueError(r'termination must be "\n", "\r" or "\r\n", in double quotes')


def resolve_visa(address: str, folder: Path) -> str:
    """Check a VISA resource, and start the relative path of an ASRL one from `folder`."""
    if "://" in address:
        raise BadInputError("a scpi address is a VISA resource, such as TCPIP::HOST::5025::SOCKET")
    port = ASRL.fullmatch(address)
    if port and not port[1].upper().removeprefix("COM").isdigit():
        return f"ASRL{folder.absolute() / port[1]}::INSTR"
    return address


def resolve_iiod(address: str) -> str:
    """Return an iiod server's `ip:HOST`, `ip:HOST:PORT` or `HOST:PORT` as socket://HOST:PORT."""
    found = _IIOD.fullmatch(address)
    if not found or not 0 < (port := int(found["port"] or IIOD_PORT)) < 65536:
        raise BadInputError(
            f"{address!r} is no address of an iiod server; write ip:HOST or ip:HOST:PORT"
        )
    return f"socket://{found['host']}:{port}"
