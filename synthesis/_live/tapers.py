"""Tapers at a level that is given, which need no look at the pattern."""

from functools import partial

import numpy as np

from beamctl.synthesis._beam.spec import Beam
from beamctl.synthesis._core.numeric import Floats, Integers
from beamctl.synthesis._model.base import ArrayModel
from beamctl.synthesis.methods import chebyshev, method_options, taylor
from beamctl.synthesis.methods._tapers.grid import Axis, axes_of
from beamctl.synthesis.methods._tapers.taper import DEFAULT_LEVEL_DB, Window, amplitudes
from beamctl.synthesis.methods._tapers.windows import chebyshev_window, taylor_window

TAPERS = ("chebyshev", "taylor")
_KEPT_WINDOW_BYTES = 1 << 20
_ENTRY_BYTES = 400  # About what a window's key and its array's header take.


class Windows:
    """The tapers' amplitudes on one array. Those asked for lately are kept."""

    def __init__(self, model: ArrayModel, working: Integers) -> None:
        self._model = model
        self._working = working
        self._axes: list[Axis] | None = None
        self._kept: dict[object, Floats] = {}
        self._most_kept = _KEPT_WINDOW_BYTES // (8 * len(working) + _ENTRY_BYTES)

    def amplitudes(self, beam: Beam) -> Floats:
        """Return the amplitude of each working channel, for a beam whose method is a taper.

        Raises
        ------
        BadInputError
            If the options are wrong, or the channels are not a full, evenly spaced line or grid.
        """
        options = method_options(beam.method, beam)
        if (found := self._kept.get(options)) is not None:
            return found
        if self._axes is None:
            self._axes = axes_of(self._model, self._working)
        assert isinstance(options, chebyshev.Options | taylor.Options)
        window: Window = chebyshev_window
        if isinstance(options, taylor.Options):
            window = partial(taylor_window, nbar=options.nbar)
        windows = [(axis, window) for axis in self._axes]
        found = amplitudes(windows, options.level_db or DEFAULT_LEVEL_DB)
        found = np.broadcast_to(found, len(self._working))
        if len(self._kept) >= self._most_kept:
            self._kept.clear()
        self._kept[options] = found
        return found
