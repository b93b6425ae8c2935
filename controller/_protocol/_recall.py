"""The messages of `recall` and `load_table`."""

from typing import Annotated

import msgspec
from msgspec import Meta

from ._base import BaseRequest

TableName = Annotated[str, Meta(min_length=1, max_length=200)]


class RecallRequest(BaseRequest, tag="recall", kw_only=True):
    """Apply an entry of a table.

    Attributes
    ----------
    table
        The table's name.
    entry
        The entry's index, or its name.
    best_effort
        Apply the entry even if it is not met.
    """

    table: TableName
    entry: int | str
    best_effort: bool = False


class LoadTableRequest(BaseRequest, tag="load_table", kw_only=True):
    """Read a table from the store now, so that no recall has to wait for it.

    The daemon holds 8 tables, or fewer if they pass 1 GiB.

    Attributes
    ----------
    table
        The table's name.
    """

    table: TableName


class TableLoaded(msgspec.Struct, kw_only=True):
    """The reply to `load_table`.

    Attributes
    ----------
    table
        The table's name.
    entries
        Its number of beams.
    """

    table: str
    entries: int
