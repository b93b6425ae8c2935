"""Network measurements: state tables, channel gains and the S-matrix."""

from ._import import ImportedNetwork, is_network, read_network
from ._touchstone import is_touchstone, read_touchstone

__all__ = ["ImportedNetwork", "is_network", "is_touchstone", "read_network", "read_touchstone"]
