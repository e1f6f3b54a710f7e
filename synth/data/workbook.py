"""Excel workbooks (.xlsx), whose sheets are turned into tab-separated text for the readers of tables.

A row's number is its line's number. Only stored values are read: no formula or macro is ever run.
"""

import io
import warnings
import zipfile
from typing import Any

from synth.data.errors import InputError, refusal
from synth.data.limits import MAX_CELLS, MAX_FILE_BYTES, MAX_LINES, check_count

_AS_CSV = "Save the sheet as CSV."


def is_workbook(data: bytes) -> bool:
    """Whether a file's bytes are a zip archive with the parts of a workbook."""
    return data.startswith(b"PK\x03\x04") and b"xl/workbook.xml" in data


def sheets_in(data: bytes) -> dict[str, str]:
    """The text of each visible sheet that is not empty, by its name."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            size = sum(part.file_size for part in archive.infolist())
        check_count(size, MAX_FILE_BYTES, "bytes once unpacked", _AS_CSV)
        sheets = _cells(data, results=False)
        if any(_is_formula(cell) for rows in sheets.values() for row in rows for cell in row):
            results = _cells(data, results=True)
            sheets = {title: _calculated(title, rows, results[title]) for title, rows in sheets.items()}
    except (InputError, MemoryError):
        raise
    except Exception as error:  # A damaged workbook raises whatever its zip or XML parser does.
        cause, advice = (
            "the workbook is damaged ({reason!q})",
            "Open it and save it again, or save it as CSV.",
        )
        raise refusal("broken-workbook", cause, advice, reason=str(error)) from None
    texts = {title: "\n".join("\t".join(map(_text, row)) for row in rows) for title, rows in sheets.items()}
    return {title: text + "\n" for title, text in texts.items() if text.strip()}


def _cells(data: bytes, *, results: bool) -> dict[str, list[tuple[Any, ...]]]:
    """Each visible sheet's rows. A formula's cell holds its stored result, or else the formula."""
    import openpyxl

    sheets: dict[str, list[tuple[Any, ...]]] = {}
    count = 0
    with warnings.catch_warnings(action="ignore"):  # They concern styles and extensions, not values.
        book: Any = openpyxl.load_workbook(
            io.BytesIO(data), read_only=True, data_only=results, keep_links=False
        )
        for sheet in book.worksheets:
            if sheet.sheet_state != "visible":
                continue
            sheet.reset_dimensions()  # Some programs state a wrong size.
            rows = sheets[sheet.title] = []
            for row in sheet.iter_rows(values_only=True):
                rows.append(tuple(row))
                count += len(row)
                check_count(count, MAX_CELLS, "cells or more", _AS_CSV)
                check_count(len(rows), MAX_LINES, "rows or more", _AS_CSV)
    width = {title: max(map(len, rows), default=0) for title, rows in sheets.items()}
    check_count(sum(width[title] * len(sheets[title]) for title in sheets), MAX_CELLS, "cells", _AS_CSV)
    return {
        title: [(*row, *[None] * (width[title] - len(row))) for row in rows] for title, rows in sheets.items()
    }


def _is_formula(cell: object) -> bool:
    return cell.startswith("=") if isinstance(cell, str) else type(cell).__name__.endswith("Formula")


def _calculated(
    title: str, rows: list[tuple[Any, ...]], results: list[tuple[Any, ...]]
) -> list[tuple[Any, ...]]:
    """The results, unless none was stored, as when a program wrote the formulas and never ran them."""
    stored = [
        result is not None
        for row, calculated in zip(rows, results, strict=True)
        for cell, result in zip(row, calculated, strict=True)
        if _is_formula(cell)
    ]
    if stored and not any(stored):
        cause = "the formulas in the sheet {sheet!q} have never been calculated"
        raise refusal("formulas-not-calculated", cause, "Open the workbook and save it again.", sheet=title)
    return results


def _text(cell: object) -> str:
    text = "" if cell is None else " ".join(str(cell).split())
    return '"' + text.replace('"', '""') + '"' if '"' in text else text
