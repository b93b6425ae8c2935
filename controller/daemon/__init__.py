"""The daemon: a live thread that owns the command socket, and a worker process for slow beams."""

from ._daemon import Daemon
from ._hardware import Hardware, Snapshot

__all__ = ["Daemon", "Hardware", "Snapshot"]
