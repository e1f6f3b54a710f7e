"""The one place where input files are opened and decoded. Nothing is ever unpickled or executed."""

import codecs
import locale
import re
import stat
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from os import PathLike, fspath
from pathlib import Path

from synth.data.errors import InputError, refusal
from synth.data.limits import MAX_FILE_BYTES, MAX_LINES, check_count
from synth.data.workbook import is_workbook, sheets_in

FilePath = str | PathLike[str]

_HEAD = 4096  # Bytes that are enough to tell what kind of file this is.
# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_MARKS = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32",
          codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}  # fmt: skip
# Which bytes of an ASCII character are zero, in the wide encodings.
_ZERO_BYTES = {"utf-32-le": (0, 1, 1, 1), "utf-32-be": (1, 1, 1, 0), "utf-16-le": (0, 1), "utf-16-be": (1, 0)}
_EXPORT = "Export the data as text: Touchstone for a sweep, CSV for a table."
# How files that users mistake for text begin, what each is, and what to do with it.
_NOT_TEXT = (
    (
        rb"\x80[\x02-\x05]|\([dl]p\d+\n|ccopy_reg\n",
        "a Python pickle, which is never opened because it can run code",
        _EXPORT,
    ),
    (
        rb"PK\x03\x04",
        "a zip archive, or a workbook other than .xlsx",
        "Unpack it, or save it as .xlsx or CSV.",
    ),
    (rb"\xd0\xcf\x11\xe0", "an old or encrypted Office document", "Save it as plain .xlsx or CSV."),
    (rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|Rar!\x1a", "a compressed archive", "Unpack it first."),
    (rb"MATLAB \d\.\d MAT-file|\x89HDF|\x93NUMPY", "a MATLAB, HDF5 or NumPy binary file", _EXPORT),
    (rb"%PDF-|\x89PNG|\xff\xd8\xff", "a PDF or a picture", _EXPORT),
    (rb"\{\\rtf", "a rich-text document", "Save it as plain text."),
)
_NUMBER_CELLS = re.compile(
    r"(?:^|\t)-?\d[-+.\de]*\t-?\d[-+.\de]*(?:\t|$)", re.MULTILINE
)  # Two, side by side.
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")  # Characters that no text file holds.


def read_sheets(path: FilePath, *, max_bytes: int = MAX_FILE_BYTES) -> dict[str, str]:
    """The text of each sheet of a workbook, by its name; or that of any other file, under an empty name."""
    with naming(path):
        data = _read_bytes(Path(path), max_bytes)
        sheets = sheets_in(data) if is_workbook(data) else {"": _plain_text(data)}
        _check_not_empty(*sheets.values())
        return sheets


def read_text(
    path: FilePath, *, max_bytes: int = MAX_FILE_BYTES, fits: Callable[[str], object] = _NUMBER_CELLS.search
) -> str:
    r"""A text file's content, in any encoding, with every line end turned into "\n".

    Split it with `split("\n")`: `splitlines` also breaks at characters that may stand in a comment. Of a
    workbook, it is the one sheet whose text `fits`, or else the one that holds a table of numbers.
    """
    sheets = read_sheets(path, max_bytes=max_bytes)
    if len(sheets) == 1:
        return next(iter(sheets.values()))
    fitting, numbers = (
        {title: text for title, text in sheets.items() if test(text)} for test in (fits, _NUMBER_CELLS.search)
    )
    tables = fitting or numbers
    if len(tables) > 1:
        cause = "the workbook has numbers on several sheets: {sheets!q}"
        advice = "Hide all but the right one, or save that as CSV."
        raise refusal("several-sheets", cause, advice, sheets=", ".join(tables), path=path)
    return next(iter((tables or sheets).values()))


def text_unless_workbook(path: FilePath) -> str:
    """A text file's content. A workbook, which is slow to open, gives none."""
    with naming(path):
        data = _read_bytes(Path(path), MAX_FILE_BYTES)
        if is_workbook(data):
            return ""
        _check_not_empty(text := _plain_text(data))
        return text


def _check_not_empty(*texts: str) -> None:
    if not any(text and not text.isspace() for text in texts):
        raise refusal("empty-file", "the file is empty", "Save it again with its data.")


def _plain_text(data: bytes) -> str:
    text = _decode(data).rstrip(
        "\x1a\x00"
    )  # The end-of-file mark of DOS, and the padding of old instruments.
    if "\x00" in text or _CONTROL.search(text, 0, _HEAD):
        raise refusal("not-text", "the file is binary, not text", _EXPORT)
    text = text.replace("\ufeff", "")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    check_count(text.count("\n"), MAX_LINES, "lines", "Save fewer points.")
    return text


@contextmanager
def naming(path: FilePath) -> Iterator[None]:
    """Put the file's name on each `InputError` that is raised inside and names no file yet."""
    try:
        yield
    except InputError as error:
        error.path = error.path or fspath(path)
        raise


def _read_bytes(path: Path, max_bytes: int) -> bytes:
    try:
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            raise refusal("not-a-file", "this is a folder, not a file", "Name a file inside it.")
        if not stat.S_ISREG(status.st_mode):
            advice = "Save the data to a file first."
            raise refusal("not-a-file", "this is a device or a pipe, not a file", advice)
        if status.st_size > max_bytes:
            raise refusal(
                "file-too-large",
                "the file has {mebibytes:,.1f} MiB, and the limit is {most:g} MiB",
                "Check that it is the right file, or save fewer points or ports.",
                mebibytes=status.st_size / 2**20,
                most=max_bytes / 2**20,
            )
        return path.read_bytes()
    except InputError:
        raise
    except (FileNotFoundError, NotADirectoryError):
        raise refusal("no-such-file", "there is no such file", "Check its name and folder.") from None
    except (OSError, ValueError) as error:
        reason = str(getattr(error, "strerror", None) or error)
        cause, advice = "the file cannot be opened ({reason})", "Check its name and permissions."
        raise refusal("cannot-open", cause, advice, reason=reason) from None


def _decode(data: bytes) -> str:
    for signature, kind, advice in _NOT_TEXT:
        if re.match(signature, data):
            raise refusal("not-text", "the file is {kind}", "{advice}", kind=kind, advice=advice)
    if wide := _wide_encoding(data[:_HEAD]):
        return data.decode(wide, errors="replace")
    if data.startswith(codecs.BOM_UTF8):
        return data.decode("utf-8-sig", errors="replace")
    # A legacy code page does not name itself. They all agree on digits, so only names and comments depend
    # on this choice, and the user's own is the likeliest.
    for encoding in ("utf-8", locale.getencoding(), "cp1252"):
        with suppress(UnicodeError, LookupError):
            return data.decode(encoding)
    return data.decode("latin-1")


def _wide_encoding(head: bytes) -> str | None:
    """UTF-16 or UTF-32, from the byte-order mark or from where the zero bytes lie."""
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    for encoding, zeros in _ZERO_BYTES.items():
        lanes = [head[start :: len(zeros)] for start in range(len(zeros))]
        if tuple(2 * lane.count(0) > len(lane) for lane in lanes) == zeros:
            return encoding
    return None
