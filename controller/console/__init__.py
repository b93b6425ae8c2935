"""The web console: a page, and a small server that is an ordinary client of the daemon."""

from ._server import serving

__all__ = ["serving"]
