"""One beam of a study, and the row that says what came of it."""

from collections.abc import Callable
from typing import Any, NamedTuple

from beamctl.controller._config.limits import ForbiddenError
from beamctl.synthesis import BadInputError, OutOfDomainError, Result
from beamctl.synthesis._studies.columns import result_columns

MET = "met"
NOT_MET = "not met"
NO_DATA = "no data"
FORBIDDEN = "forbidden"
REFUSED = "refused"


class Attempt(NamedTuple):
    """A beam's status, the reason if that is not `MET`, and its result if it has one."""

    status: str
    reason: str
    result: Result | None = None

    def row(self) -> dict[str, Any]:
        """Return the status, the figures, the reason and the warnings, by their columns."""
        figures = result_columns(self.result) if self.result else {}
        warnings = "; ".join(self.result.warnings) if self.result else ""
        return {"status": self.status, **figures, "reason": self.reason, "warnings": warnings}


def attempt(compute: Callable[[], Result]) -> Attempt:
    """Compute a beam; whatever is wrong with that beam alone becomes its status."""
    try:
        result = compute()
    except OutOfDomainError as error:
        return Attempt(NO_DATA, str(error))
    except ForbiddenError as error:
        return Attempt(FORBIDDEN, str(error))
    except BadInputError as error:
        return Attempt(REFUSED, str(error))
    return Attempt(MET if result.met else NOT_MET, "; ".join(result.unmet), result)


def status_warnings(rows: list[dict[str, Any]], names: list[str], what: str) -> list[str]:
    """Count the rows of each status but `MET`, and those with warnings, and quote the first.

    Parameters
    ----------
    rows, names
        Rows with a status, a reason and warnings, and what to call each.
    what
        What the rows are, in the plural.
    """
    named = list(zip(names, rows, strict=True))
    groups = {
        words: [(name, row["reason"]) for name, row in named if row["status"] == status]
        for status, words in (
            (NOT_MET, "not met"),
            (NO_DATA, "outside the data"),
            (FORBIDDEN, "forbidden"),
            (REFUSED, "refused"),
        )
    }
    groups["with warnings"] = [(name, row["warnings"]) for name, row in named if row["warnings"]]
    return [
        f"{len(found)} of {len(rows)} {what} {words}; the first, {found[0][0]}: {found[0][1]}"
        for words, found in groups.items()
        if found
    ]
