"""The tests that every driver must pass, for pytest; see `DriverSuite`."""

import pytest

pytest.register_assert_rewrite(f"{__name__}._bench", f"{__name__}._suite")

from ._suite import DriverSuite  # noqa: E402  Its assertions are rewritten as it is imported.

__all__ = ["DriverSuite"]
