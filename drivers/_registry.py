"""Finding a driver by its name."""

from importlib import import_module

from beamctl.synthesis import BadInputError

from ._plugin import Driver

_BUILT_IN = {
    "adar1000": "._adar1000",
    "shift-register": "._shift_register",
    "minicircuits": "._minicircuits",
    "scpi": "._scpi",
    "scpi-template": "._template",
    "serial": "._serial",
    "zmq": "._zmq",
}


def find_driver(name: str) -> Driver:
    """Return the built-in or installed driver called `name`, importing that one alone."""
    if name in _BUILT_IN:
        return import_module(_BUILT_IN[name], __package__).DRIVER

    from importlib.metadata import entry_points

    installed = entry_points(group="beamctl.drivers")
    if name not in installed.names:
        known = ", ".join(sorted({*_BUILT_IN, *installed.names}))
        raise BadInputError(f"there is no driver {name!r}; the drivers are {known}")
    entry = installed[name]
    try:
        driver = entry.load()
    except Exception as error:
        raise BadInputError(f"the driver {name!r} ({entry.value}) did not load: {error}") from error
    if not isinstance(driver, Driver):
        raise BadInputError(f"the driver {name!r} ({entry.value}) is not a beamctl.drivers.Driver")
    return driver
