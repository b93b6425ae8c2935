"""How much memory an object holds, for caches that are bounded in bytes."""

import numpy as np


def held_bytes(holder: object, *, apart_from: object = None) -> int:
    """Return the bytes of the NumPy arrays that an object keeps alive.

    Models fill their own caches as they are used, so their size cannot be known beforehand.

    Parameters
    ----------
    holder
        Its attributes are searched, and theirs, and any tuples, lists and dicts among them.
    apart_from
        Whatever this holds too is not counted, since dropping `holder` would not free it.
    """
    seen: set[int] = set()
    _unseen_bytes(apart_from, seen)
    return _unseen_bytes(holder, seen)


def _unseen_bytes(value: object, seen: set[int]) -> int:
    while isinstance(value, np.ndarray) and isinstance(value.base, np.ndarray):
        value = value.base  # A view keeps the whole of its array.
    if id(value) in seen or callable(value):
        return 0
    seen.add(id(value))
    if isinstance(value, np.ndarray):
        return value.nbytes
    if isinstance(value, tuple | list):
        is_of_numbers = bool(value) and isinstance(value[0], int | float)
        parts = [] if is_of_numbers else list(value)
    elif isinstance(value, dict):
        parts = list(value.values())
    else:
        parts = list(getattr(value, "__dict__", {}).values())
    return sum(_unseen_bytes(part, seen) for part in parts)
