"""The tests that every driver must pass, for pytest; see `DriverSuite`."""

import pytest

pytest.register_assert_rewrite(*(f"{__name__}.{name}" for name in ("_bench", "_cuts", "_suite")))

from ._suite import DriverSuite  # noqa: E402  Its assertions are rewritten as it is imported.

__all__ = ["DriverSuite"]
