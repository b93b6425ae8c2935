"""Channels that are forbidden while readings, which were planned without the mark, are taken."""

from beamctl.controller._config.config import Config
from beamctl.controller._config.store import open_store
from beamctl.drivers._interface.channel_lists import format_channels
from beamctl.synthesis import BadInputError

from ._folder import Folder


class NewMarks:
    """Follows the store's active calibration, against that of a folder's plan."""

    def __init__(self, config: Config, folder: Folder) -> None:
        self._store = open_store(config)
        self._folder = folder
        self._planned_id = folder.header.order.calibration
        self._seen_id: str | None = self._planned_id
        self._channels: list[int] = []

    def channels(self) -> list[int]:
        """Return the channels that are forbidden now, and were not then."""
        if (active_id := self._store.active_id) != self._seen_id:
            now, then = (
                set(self._store.load(id).array.forbidden_channels)
                for id in (active_id, self._planned_id)
            )
            self._channels = sorted(now - then)
            self._seen_id = active_id
        return self._channels

    def require_none(self) -> None:
        """Refuse to go on with a plan that would drive such a channel."""
        if channels := self.channels():
            raise BadInputError(
                f"channel {format_channels(channels)} has been forbidden since "
                f"{self._folder.path} was begun, and its plan would drive it; start again, which "
                "makes a new plan"
            )
