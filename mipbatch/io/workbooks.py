"""Reading the task table of an XLSX workbook."""

import io
import re
import warnings
import zipfile
from bisect import bisect_left, bisect_right
from itertools import islice

from openpyxl.cell.text import Text
from openpyxl.reader.excel import ExcelReader
from openpyxl.xml.constants import REL_NS, SHARED_STRINGS, SHEET_MAIN_NS
from openpyxl.xml.functions import iterparse

from mipbatch.core.errors import InputError, shown, unknown
from mipbatch.core.limits import MAX_TASKS, MAX_WORKBOOK_BYTES, check_limit
from mipbatch.io.sheets import Sheet, uncalculated
from mipbatch.io.tables.number_text import NumberReader
from mipbatch.io.tables.table import HEADER_SEARCH_ROWS, HeaderScore, Table, header_place, make_table, named_rows

_STRICT_NAMES = {
    b"http://purl.oclc.org/ooxml/spreadsheetml/main": SHEET_MAIN_NS.encode(),
    b"http://purl.oclc.org/ooxml/officeDocument/relationships": REL_NS.encode(),
}
_Rows = list[tuple[int, list[str]]]


class _Book(ExcelReader):
    def read_strings(self) -> None:
        """As they are stored. openpyxl undoes a part of their escapes, after which the rest cannot be."""
        if (part := self.package.find(SHARED_STRINGS)) is not None:
            with self.archive.open(part.PartName[1:]) as source:
                for _, node in iterparse(source):
                    if node.tag == f"{{{SHEET_MAIN_NS}}}si":
                        self.shared_strings.append(Text.from_tree(node).content)
                        node.clear()

    def calculation(self) -> str:
        """The settings for formulas as the file has them, without openpyxl's defaults."""
        found = re.search(rb"<(\w+:)?calcPr\b[^>]*", self.archive.read(self.parser.workbook_part_name))
        return found[0].decode(errors="replace").replace("'", '"') if found else ""


def read_table(data: bytes, sheet: str | None, score: HeaderScore, reader: NumberReader) -> Table:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions that do not matter here
            book = _Book(_ordinary(data), read_only=True, data_only=True, keep_links=False)
            book.read()
            sheets = [Sheet(worksheet, book.shared_strings) for worksheet in book.wb.worksheets]
            chosen = _choose(sheets, sheet, score)
            rows = [(number, row) for number, row in chosen.rows() if "".join(row).strip()]
            calculation = book.calculation()
    except (InputError, MemoryError):
        raise
    except Exception as error:  # a damaged archive fails in zipfile, zlib, the XML parser or openpyxl
        raise InputError(f"this is not a readable XLSX workbook ({shown(error)}); save it as XLSX or CSV") from None
    if not rows:
        raise InputError(f"sheet {shown(chosen.title)} is empty; it needs a header row")
    notes = [f"Read sheet {shown(chosen.title)}."] if len(sheets) > 1 else []
    notes += _judge_formulas(chosen, rows, calculation)
    place = header_place([row for _, row in rows[:HEADER_SEARCH_ROWS]], score)[1]
    notes += _fill_merges(chosen, rows[place + 1 :])
    table = make_table(rows[place][1], rows[place + 1 :], reader, ragged=True)
    table.typed, table.hidden_rows, table.notes = True, chosen.hidden_rows, notes
    return table


def _ordinary(data: bytes) -> io.BytesIO:
    """The workbook, with the names of Strict Open XML replaced by those that openpyxl knows."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        check_limit(sum(entry.file_size for entry in archive.infolist()), MAX_WORKBOOK_BYTES, "unpacked bytes")
        parts = [name for name in archive.namelist() if name.endswith((".xml", ".rels"))]
        if not any(b"purl.oclc.org/ooxml" in archive.read(name) for name in parts if name.endswith("workbook.xml")):
            return io.BytesIO(data)
        with zipfile.ZipFile(copy := io.BytesIO(), "w") as target:
            for name in parts:
                content = archive.read(name)
                for strict, ordinary in _STRICT_NAMES.items():
                    content = content.replace(strict, ordinary)
                target.writestr(name, content)
    return copy


def _choose(sheets: list[Sheet], name: str | None, score: HeaderScore) -> Sheet:
    if name is not None:
        for sheet in sheets:
            if sheet.title.strip().casefold() == name.strip().casefold():
                return sheet
        if name in map(str, range(1, len(sheets) + 1)):
            return sheets[int(name) - 1]
        raise unknown("sheet", name, [sheet.title for sheet in sheets])
    visible = [sheet for sheet in sheets if sheet.visible] or sheets
    scores = [header_place([row for _, row in islice(each.rows(), HEADER_SEARCH_ROWS)], score)[0] for each in visible]
    likely = [sheet for sheet, known in zip(visible, scores, strict=True) if known >= min(2, max(scores))]
    if len(likely) > 1:
        listed = ", ".join(shown(sheet.title) for sheet in likely[:10])
        raise InputError(f"sheets {listed} could each hold the table; choose with --sheet")
    return likely[0]


def _judge_formulas(sheet: Sheet, rows: _Rows, calculation: str) -> list[str]:
    """A program that cannot calculate stores 0 for each formula, and asks the next spreadsheet to do it."""
    if sheet.zero_formulas and re.search('fullCalcOnLoad="(1|true)"', calculation):
        if sheet.has_other_results:
            doubted = named_rows(sorted({number for number, _ in sheet.zero_formulas}))
            return [f"Formulas give 0 in {doubted}. If they were never calculated, open the workbook and save it."]
        for number, row in rows:
            for place in range(len(row)):
                if (number, place) in sheet.zero_formulas:
                    row[place] = uncalculated(sheet.zero_formulas[number, place])
    elif 'calcMode="manual"' in calculation and (sheet.zero_formulas or sheet.has_other_results):
        return ["The workbook is calculated only on request, so its formulas' values may be out of date."]
    return []


def _fill_merges(sheet: Sheet, rows: _Rows) -> list[str]:
    """Give each row the value of a cell that is merged down over it."""
    numbers = [number for number, _ in rows]
    filled: list[int] = []
    for place, first, last in sheet.merges:
        top = bisect_left(numbers, first)
        if numbers[top : top + 1] == [first] and place < len(rows[top][1]):
            for number, row in rows[top + 1 : bisect_right(numbers, last)]:
                row += [""] * (place + 1 - len(row))
                row[place] = rows[top][1][place]
                filled.append(number)
            check_limit(len(filled), MAX_TASKS, "merged cells")
    return [f"Merged cells also count for {named_rows(sorted(set(filled)))}."] if filled else []
