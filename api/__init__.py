"""beamctl: a hardware-in-the-loop beamforming controller for phased arrays.

The names that most programs need are here::

    import beamctl

    array = beamctl.PhasedArray("array.toml")
    design = array.design({"direction": {"az_deg": 20, "el_deg": 0}})
    design.plot_cut()

Each is imported when it is first used, so `import beamctl` itself loads nothing heavy. The rest
are in four packages:

`beamctl.synthesis`
    Pure numerics: directions, the array model, beams, methods, code choice and the checker.
`beamctl.calibration`
    What is known about the array: file readers, the store, campaign plans and solvers.
`beamctl.drivers`
    Beamformers, instruments and positioners, and the emulator of each.
`beamctl.controller`
    The configuration, the daemon and its client, campaigns, the console and the command line.

`beamctl.studies` has the studies against scan angle and frequency, of coverage, and of yield.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from beamctl.calibration import Store, read_patterns
    from beamctl.controller import Client, DesignedBeam, Pattern, PhasedArray, load_config
    from beamctl.synthesis import (
        Array,
        BadInputError,
        Beam,
        BeamctlError,
        Direction,
        Null,
        OutOfDomainError,
        Parts,
        Result,
        Sidelobes,
        Synthesiser,
    )

__version__ = "0.2.0"

__all__ = [
    "Array",
    "BadInputError",
    "Beam",
    "BeamctlError",
    "Client",
    "DesignedBeam",
    "Direction",
    "Null",
    "OutOfDomainError",
    "Parts",
    "Pattern",
    "PhasedArray",
    "Result",
    "Sidelobes",
    "Store",
    "Synthesiser",
    "load_config",
    "read_patterns",
]

# From the bottom layer up, so that looking for a name imports no package above its own.
_PACKAGES = ("synthesis", "calibration", "drivers", "controller")

if not TYPE_CHECKING:  # A type checker would otherwise accept any misspelt name.

    def __getattr__(name: str) -> object:
        if name in (*_PACKAGES, "studies"):
            return import_module(f"{__name__}.{name}")
        if name in __all__:
            for package_name in _PACKAGES:
                package = import_module(f"{__name__}.{package_name}")
                if name in package.__all__:
                    return getattr(package, name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*__all__, *_PACKAGES, "studies", "__version__"})
