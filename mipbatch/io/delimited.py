"""CSV and its relatives, in and out."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from itertools import islice, repeat

from mipbatch.core.errors import InputError
from mipbatch.core.limits import MAX_COLUMNS
from mipbatch.io.number_text import NumberReader
from mipbatch.io.table import HEADER_SEARCH_ROWS, HeaderScore, Table, from_columns, header_place, make_table

_SEPARATORS = ",;\t|"
_NEEDS_GUARD = re.compile(r"'*[=+\-@\t\r]")
_PLAIN_NEGATIVE = re.compile(r"-[0-9][0-9.,]*(?:[eE][+-]?[0-9]+)?")


def read_table(text: str, score: HeaderScore, decimal: str | None) -> Table:
    if not text.strip():
        raise InputError("the file is empty; it needs a header row")
    separator, place = _dialect(text, score)
    reader = NumberReader(decimal, {",": "."}.get(separator))
    if '"' not in text and (table := _regular_table(text, separator, place, reader)):
        return table
    rows = islice(_rows(text, separator, strict=True), place, None)
    return make_table(next(rows, (0, []))[1], rows, reader)


def _rows(text: str, separator: str, strict: bool) -> Iterator[tuple[int, list[str]]]:
    if strict and '" ' in text:  # spaces after a closing quote are common, and harmless
        text = re.sub(rf'(?:^|(?<=[{separator}\n])) *+("(?:[^"]|"")*+") +(?=[{separator}\n]|$)', r"\1", text)
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=strict)
    line = 1
    try:
        for row in reader:
            yield line, row
            line = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise InputError(f"row {line}: a quote is unbalanced, or a cell is too long ({error})") from None


def _dialect(text: str, score: HeaderScore) -> tuple[str, int]:
    """The separator under which some row looks most like a header, and that row's place."""
    declared = re.match(r'"?sep=([,;\t|])"?\n', text)
    options: list[tuple[int, int, int, str, int]] = []
    for separator in declared[1] if declared else _SEPARATORS:
        rows = [row for _, row in islice(_rows(text[:200_000], separator, strict=False), HEADER_SEARCH_ROWS)]
        known, place = header_place(rows, score)
        options.append((known, len(rows[place]) if rows else 0, -len(options), separator, place))
    return max(options)[-2:]


def _regular_table(text: str, separator: str, place: int, reader: NumberReader) -> Table | None:
    """A file without quotes whose rows are all full is cut up at once, several times faster."""
    lines = text.rstrip("\n").split("\n")[place:]
    width = lines[0].count(separator) + 1 if lines else 0
    if not 0 < width <= MAX_COLUMNS or set(map(str.count, lines, repeat(separator))) != {width - 1}:
        return None
    cells = separator.join(lines).split(separator)
    columns = [cells[width + column :: width] for column in range(width)]
    table = from_columns(cells[:width], columns, range(place + 2, place + 1 + len(lines)), reader)
    return table if any(all(column) for column in table.columns) else None  # else a row may be empty


def guarded(cells: Sequence[str]) -> Sequence[str]:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    joined = "\n" + "\n".join(cells)
    if not any(f"\n{start}" in joined for start in "'=+-@\t\r"):
        return cells
    return [f"'{cell}" if _NEEDS_GUARD.match(cell) and not _PLAIN_NEGATIVE.fullmatch(cell) else cell for cell in cells]


def unguarded(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _NEEDS_GUARD.match(cell) else cell


def quoted(cells: Sequence[str], separator: str) -> Sequence[str]:
    """Cells ready to be joined. Most columns need no quote, which one look at the whole column tells."""
    special = (separator, '"', "\n", "\r", ";", "\t")  # a spreadsheet may split at the last two as well
    joined = "".join(cells)
    if not any(mark in joined for mark in special):
        return cells
    return ['"' + cell.replace('"', '""') + '"' if any(mark in cell for mark in special) else cell for cell in cells]


def csv_text(headers: Sequence[str], columns: Sequence[Sequence[str]], separator: str = ",") -> str:
    safe = [quoted(guarded(column), separator) for column in (headers, *columns)]
    return "\n".join([separator.join(safe[0]), *map(separator.join, zip(*safe[1:], strict=True)), ""])
