"""Finding a configuration's daemon. `Config.client` checks whose it is."""

from beamctl.controller._client.connection import DaemonError
from beamctl.controller._config.config import Config
from beamctl.controller._protocol import Status

_LOOK_S = 1.0  # A running daemon accepts a connection well within this.
_PATIENCE_S = 20.0  # One that is starting accepts it at once, but answers only when it is ready.


def find_daemon(config: Config, *, look_s: float = _LOOK_S) -> Status | None:
    """Return the status of this array's daemon, or None if none is running.

    Parameters
    ----------
    config
        The array's configuration. Without `[server]` it has no daemon.
    look_s
        How long to try to connect. A daemon that is there but still starting is then waited for.

    Raises
    ------
    OtherDaemonError
        If another array's daemon has the address.
    DaemonError
        If the daemon refuses, or never answers.
    """
    if config.server is None:
        return None
    try:
        with config.client(look_s) as client:
            return client.status()
    except DaemonError as error:
        if error.code == "unreachable":
            return None
        if error.code != "timeout":
            raise
    with config.client(_PATIENCE_S) as client:
        return client.status()


def put_in_force(config: Config, calibration_id: str) -> bool:
    """Have this array's daemon load a calibration of its store, for the configuration's mode.

    Parameters
    ----------
    config
        The array's configuration.
    calibration_id
        The calibration to load.

    Returns
    -------
    bool
        Whether a daemon has switched; False if none is running.

    Raises
    ------
    OtherDaemonError, DaemonError
        As `find_daemon` does, or if the daemon cannot load the calibration.
    """
    if find_daemon(config) is None:
        return False
    with config.client() as client:
        client.load(calibration_id)
    return True
