"""Jinja filters that write numbers exactly, and keep users' text from becoming anything but text."""

import csv
import io
import json
import math
import re
from collections.abc import Iterable, Mapping
from typing import Any

_FORMULA_STARTS = ("=", "+", "-", "@")  # A spreadsheet runs a cell that starts with one of these.


def number(value: float) -> str:
    """The shortest digits that read back exactly, with no suffix for a SPICE dialect to misread."""
    return repr(float(value) + 0.0)


def one_line(text: object) -> str:
    """Text with its line breaks and control characters made visible."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))


def comment(text: object) -> str:
    """Text for one comment line of an ASCII format."""
    spelled = one_line(text).translate({0x3A9: "ohm", 0xB5: "u", 0x2212: "-", 0xB1: "+-", 0xD7: "x"})
    return spelled.encode("ascii", "backslashreplace").decode().rstrip("\\")  # Two would join the next line.


def csv_row(cells: Iterable[object]) -> str:
    """One CSV line. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    line = io.StringIO()
    csv.writer(line, lineterminator="").writerow(map(_csv_cell, cells))
    return line.getvalue()


def csv_text(rows: Iterable[Iterable[object]]) -> str:
    """A whole CSV file."""
    return "".join(f"{csv_row(row)}\n" for row in rows)


def _csv_cell(cell: object) -> object:
    if isinstance(cell, float):
        return number(cell) if math.isfinite(cell) else ""
    if isinstance(cell, str):
        text = one_line(cell)
        is_number = re.fullmatch(r"[-+]?[\d.]+(e[-+]?\d+)?", text)
        return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) and not is_number else text
    return cell


def plain(value: Any) -> Any:
    """Data as JSON can hold it: arrays as lists, a complex number as [re, im], a non-finite one as null."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, complex):
        return plain([value.real, value.imag])
    return None if isinstance(value, float) and not math.isfinite(value) else value


def json_text(value: Any) -> str:
    """Strict JSON, laid out with each innermost list on one line."""
    return _layout(plain(value), "")


def _layout(value: Any, indent: str) -> str:
    inner = indent + " "
    if isinstance(value, dict) and value:
        lines = [f"{inner}{json.dumps(key)}: {_layout(item, inner)}" for key, item in value.items()]
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
    if isinstance(value, list) and any(isinstance(item, list | dict) for item in value):
        return "[\n" + ",\n".join(inner + _layout(item, inner) for item in value) + f"\n{indent}]"
    return json.dumps(value)
