"""Tables as people save them: of patterns, positions, states, readings or directions.

Encoding
    UTF-8, UTF-16, UTF-32 or a legacy code page, with any line end. Beams' names must be Unicode.
Separator
    Comma, semicolon, tab, vertical bar or spaces. Cells may be quoted, over several lines too.
Decimal mark
    Point or comma, but only one of them in a file. Thousands separators are not read.
Layout
    The header is within the first 100 lines, and rows and columns are in any order. Titles, blank
    rows, a repeated header, and comments after `#`, `%`, `!` or `//` are passed over. A last row of
    totals is refused.
Excel
    `.xlsx` and `.xlsm`, up to 2²³ cells and 256 MB unpacked. One visible sheet must hold the table,
    and sheets of notes are passed over. A formula gives its saved value.
"""

import re
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from beamctl.synthesis import BadInputError

from .text import NumberParser, has_words, head_lines, is_blank, is_number, open_text, split_cells
from .vocabulary import is_unit, words_of

BLOCK_ROWS = 1 << 14
SEPARATORS = (",", ";", "\t", "|", None)

_BINARY = re.compile(r"[\x01-\x08\x0e-\x19]")  # Control characters that no header holds.
_COMMENT_MARK = re.compile(r"\s*(?:[#%!]|//)+ *")
# Those of MATLAB, Touchstone and CST, and the fence round a table that was copied from a page.
_OTHER_COMMENTS = ("%", "!", "//", "```")
_SUMMARY = re.compile(r'[\s",;|]*((?:grand )?totals?|average|mean)[":]*(?:[,;\t|]| +[-0-9])', re.I)
_GROUPED = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")
_TRAILING_COMMENT = re.compile(r"(?<=[^\s,;|])[ ]+#\s")
_OPEN_QUOTE = re.compile(r'(?:^|[,;\t|]) *"(?:[^"]|"")*\Z')
_MOST_LINES_IN_A_CELL = 50


@dataclass(frozen=True)
class Table:
    """A file whose header has been found.

    Attributes
    ----------
    headings
        Each column's heading as written, followed by its unit if those have a row of their own.
    separator
        None for white space.
    header_line
        The number of the header's line, from 1.
    units_line
        The number of the row of units, or 0 if there is none.
    """

    path: Path
    headings: list[str]
    separator: str | None
    header_line: int
    units_line: int = 0

    def index_of(self, name: str) -> int:
        """Return the place of the one column that has this heading, in any spelling."""
        found = [n for n, heading in enumerate(self.headings) if heading == name]
        found = found or [n for n, heading in enumerate(self.headings) if is_named(heading, name)]
        if len(found) != 1:
            fault = f"{len(found)} columns named" if found else "no column"
            raise BadInputError(f"the header on line {self.header_line} has {fault} {name}")
        return found[0]

    def blocks(
        self,
        columns: Sequence[int],
        may_be_empty: Collection[int] = (),
        labelled: int = -1,
        in_degrees: Collection[int] = (),
    ) -> Iterator[tuple[NDArray[np.float64], NDArray[np.int64]]]:
        """Yield the numbers in some columns, a block of rows at a time, with their line numbers.

        Parameters
        ----------
        columns
            The places of the columns to read.
        may_be_empty
            Those in which an empty cell gives NaN, and is no error.
        labelled
            One whose numbers may all follow the same word, as in `Port 3`.
        in_degrees
            Those whose numbers may be followed by a degree sign, though their headings have none.
        """
        optional = np.array([column in may_be_empty for column in columns])
        parser = NumberParser(labelled, dict.fromkeys(in_degrees, "deg") | self._units(columns))
        total = 0
        for first_line, lines in self._lines():
            values, numbers = parser.rows(
                lines, first_line, self.separator, len(self.headings), columns
            )
            if (bad := ~np.isfinite(values) & ~(np.isnan(values) & optional)).any():
                row, place = np.argwhere(bad)[0]
                heading = self.headings[columns[place]]
                raise BadInputError(f"line {numbers[row]}: {heading} is empty or not finite")
            self._refuse_summary_row(lines, first_line, numbers)
            if len(lines) < BLOCK_ROWS and not total:
                self._refuse_thousands(columns, values)
            total += len(values)
            if len(values):
                yield values, numbers
        if not total:
            hint = "; a line that starts with #, % or ! is a comment" * bool(self.comment_rows())
            raise BadInputError(
                f"there are no rows below the header on line {self.header_line}{hint}"
            )

    def comment_rows(self) -> list[int]:
        """Return the numbers of the comments that look like rows, as `#1,20,0` does."""
        start = max(self.header_line, self.units_line)
        with open_text(self.path) as file:
            lines = enumerate(islice(file, start, None), start + 1)
            rows = [(n, split_cells(line, self.separator)) for n, line in lines if is_comment(line)]
        return [n for n, row in rows if len(row) == len(self.headings) and any(map(is_number, row))]

    def texts(self, column: int, most: int | None = None) -> list[str]:
        """Return one column as text: an entry for each row that `blocks` gives, up to `most`."""
        rows = (line for _, lines in self._lines() for line in lines if not is_blank(line))
        cells = (split_cells(row, self.separator) for row in islice(rows, most))
        return ["".join(row[column : column + 1]) for row in cells]

    def _units(self, columns: Sequence[int]) -> dict[int, str]:
        last_words = {column: "".join(words_of(self.headings[column])[-1:]) for column in columns}
        return {column: word for column, word in last_words.items() if is_unit(word)}

    def _refuse_summary_row(
        self, lines: list[str], first_line: int, numbers: NDArray[np.int64]
    ) -> None:
        """Refuse the totals under a sheet's rows, which a column of labels would let through."""
        if len(numbers) > 1 and (match := _SUMMARY.match(lines[numbers[-1] - first_line])):
            raise BadInputError(f"line {numbers[-1]} is a summary ({match[1]}); remove it")

    def _refuse_thousands(self, columns: Sequence[int], values: NDArray[np.float64]) -> None:
        """Refuse a column such as 500, 750, 1.000, 1.250, whose marks are no decimal marks."""
        # Only a column of large whole numbers and small ones of three decimals is read again.
        sizes = np.abs(values).clip(max=1e15)
        may_be_grouped = (sizes == 0) | ((sizes >= 1) & (sizes.round(3) == sizes))
        suspect = may_be_grouped.all(axis=0) & (sizes >= 100).any(axis=0)
        suspect &= ((sizes >= 1) & (sizes < 100)).any(axis=0)
        for column in np.array(columns)[suspect].tolist():
            cells = [cell.lstrip("+-") for cell in self.texts(column)]
            marked = [cell for cell in cells if not cell.isdigit()]
            has_bare_hundreds = any(cell.isdigit() and len(cell) == 3 for cell in cells)
            if marked and has_bare_hundreds and all(map(_GROUPED.fullmatch, marked)):
                raise BadInputError(
                    f"{marked[0]!r} in {self.headings[column]} is ambiguous, since its mark may "
                    "separate thousands; save the column without such separators"
                )

    def _lines(self) -> Iterator[tuple[int, list[str]]]:
        """Yield blocks of the body, each with its first line's number. What is no row is blank."""
        first_line = max(self.header_line, self.units_line) + 1
        with open_text(self.path) as file:
            head = list(islice(file, first_line - 1))
            # Files that were joined end to end repeat their header.
            repeats = set(head[self.header_line - 1 :]) if self.header_line else set()
            # A search for single characters is many times faster than one for words.
            marks = {"#", "\ufeff", *(comment[0] for comment in _OTHER_COMMENTS)}
            marks.update(max(line) for line in repeats)
            while lines := list(islice(file, BLOCK_ROWS)):
                text = "".join(lines)
                if '"' in text:
                    _join_quoted_lines(lines)
                if any(mark in text for mark in marks):
                    lines = [_without_comment(line, repeats, self) for line in lines]
                yield first_line, lines
                first_line += len(lines)


def _without_comment(line: str, repeats: Collection[str], table: Table) -> str:
    if line.lstrip("\ufeff") in repeats or is_comment(line):
        return "\n"
    if "#" not in line or '"' in line:
        return line
    width = len(table.headings)
    is_full_row = len(split_cells(line, table.separator)) == width
    for mark in _TRAILING_COMMENT.finditer(line):
        cells = split_cells(line[: mark.start()], table.separator)
        # In a full row, `Sector # 2` is one cell's text, unless it follows the last number.
        if not is_full_row or (len(cells) == width and is_number(cells[-1].partition(" ")[0])):
            return line[: mark.start()] + "\n"
    return line


def is_comment(line: str) -> bool:
    """Tell whether a line of a table is blank or a comment."""
    return is_blank(line) or line.lstrip().startswith(_OTHER_COMMENTS)


def _join_quoted_lines(lines: list[str]) -> None:
    """Put a row whose quoted cell holds line ends on its first line, and blank its others."""
    for start, line in enumerate(lines):
        if line.count('"') % 2 == 0 or is_comment(line) or not _OPEN_QUOTE.search(line):
            continue
        following = range(start + 1, min(start + _MOST_LINES_IN_A_CELL, len(lines)))
        if end := next((at for at in following if lines[at].count('"') % 2), None):
            row = " ".join(part.rstrip("\n") for part in lines[start : end + 1])
            lines[start : end + 1] = [f"{row}\n", *["\n"] * (end - start)]


def column_name(heading: str) -> str:
    """Return a heading in the form `theta_deg`."""
    return "_".join(words_of(heading))


def is_named(heading: str, name: str) -> bool:
    """Tell whether a heading is the name that a user gave, or that name and a unit."""
    words = words_of(heading)
    wanted = words_of(name)
    return bool(words) and (words == wanted or (words[:-1] == wanted and is_unit(words[-1])))


def find_table(path: Path, count_known: Callable[[list[str]], int], least: int = 2) -> Table | None:
    """Return the table under the line that is most surely a header, if any line is one.

    A title or a comment may use the same words as a header. So a line with a row of numbers under
    it, one for each heading, goes before any other.

    Parameters
    ----------
    path
        The file, of which the first 100 lines are searched.
    count_known
        Tells how many of a line's cells are headings that the caller knows.
    least
        How many must be known.
    """
    lines = head_lines(path)
    best = None
    best_score = (False, 0.0, 0, False)
    for number, line in enumerate(lines, 1):
        if not has_words(line) or _BINARY.search(line):
            continue
        mark = _COMMENT_MARK.match(line)
        # NumPy writes its header as a comment. But `#` may also head a column of row numbers.
        text = line[mark.end() :] if mark else line
        for separator in SEPARATORS:
            if separator and separator not in text:
                continue
            headings = _headings(text, separator)
            if (count := count_known(headings)) < least:
                continue
            table, fits = _with_units(Table(path, headings, separator, number), lines)
            if separator is None and not fits and _has_separator(path, text, number, lines):
                continue  # The known words are only parts of its headings.
            score = (fits, count if fits else count / len(headings), count, not mark)
            if score > best_score:
                best = table
                best_score = score
    return best


def _has_separator(path: Path, header: str, number: int, lines: list[str]) -> bool:
    """Tell whether a header and the row below it are parted alike by more than white space."""
    tables = (
        Table(path, _headings(header, separator), separator, number)
        for separator in SEPARATORS
        if separator and separator in header
    )
    return any(_with_units(table, lines)[1] for table in tables)


def _headings(line: str, separator: str | None) -> list[str]:
    if separator is None:  # A unit in brackets belongs to the name before it.
        return [
            cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+(?: +[(\[][^()\[\]]*[)\]])?', line)
        ]
    headings = split_cells(line, separator)
    while headings and not headings[-1]:
        headings.pop()
    return headings


def _with_units(table: Table, lines: list[str]) -> tuple[Table, bool]:
    """Return the table with its row of units, if any, and whether a fitting row comes next."""
    width = len(table.headings)
    for number, line in enumerate(lines[table.header_line :], table.header_line + 1):
        mark = _COMMENT_MARK.match(line)
        cells = split_cells(line[mark.end() :] if mark else line, table.separator)
        if not table.units_line and _are_units(cells, width, table.separator):
            headings = [
                _with_unit(heading, unit)
                for heading, unit in zip(table.headings, [*cells, *[""] * width], strict=False)
            ]
            table = Table(table.path, headings, table.separator, table.header_line, number)
        elif not is_comment(line):
            cells = split_cells(_without_comment(line, (), table), table.separator)
            fits = len(cells) >= width and not any(cells[width:])
            return table, fits and any(map(is_number, cells))
    return table, False


def _are_units(cells: list[str], width: int, separator: str | None) -> bool:
    if any(cells[width:]) or (
        separator is None and len(cells) != width and words_of(" ".join(cells))
    ):
        return False
    # Some write 1 for a column that has no unit.
    filled = [cell for cell in cells if words_of(cell) not in ([], ["1"])]
    if not filled:  # A rule under the header, or a dash for each unit.
        return "1" not in cells and any("-" in cell for cell in cells)
    if any(map(is_number, filled)) or any(len(words_of(cell)) > 2 for cell in filled):
        return False
    return any(is_unit(cell) or cell[0] in "([" for cell in filled)


def _with_unit(heading: str, unit: str) -> str:
    words = words_of(unit)
    if words in ([], ["1"], ["none"], ["unit"], ["units"]) or words == words_of(heading)[-1:]:
        return heading
    return f"{heading} [{unit.strip('()[] ')}]"


def numbered_table(path: Path) -> Table | None:
    """Return the table that starts at the first row of numbers, its columns named from 1."""
    for number, line in enumerate(head_lines(path)):
        for separator in () if is_blank(line) else (";", "\t", "|", ",", None):
            cells = split_cells(line, separator)
            try:
                values = [NumberParser().number(cell, number) for cell in cells]
            except BadInputError:
                continue
            if len(cells) > 1 and np.isfinite(values).any():
                return Table(path, [str(n + 1) for n in range(len(cells))], separator, number)
    return None
