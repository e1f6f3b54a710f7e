"""Notes on how a file was read: what was converted, assumed or left out.

A matrix or a list of numbers has no place for notes, and they must reach the user whichever job follows. So a
reader calls `tell`. A command collects the notes and shows them with its own; in Python each is a warning.
"""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from os import fspath

from synth.data.findings import Finding
from synth.data.text import FilePath

_collected: ContextVar[list[Finding] | None] = ContextVar("collected", default=None)


def tell(note: Finding, path: FilePath) -> None:
    """Pass a note about a file to the user."""
    note, collected = note.about(fspath(path), path=fspath(path)), _collected.get()
    if collected is None:
        warnings.warn(UserWarning(note), stacklevel=_depth_in_package())
    elif note not in collected:
        collected.append(note)


@contextmanager
def collecting() -> Iterator[None]:
    """Keep the notes that are told inside for `collected`, and give no warnings."""
    token = _collected.set([])
    try:
        yield
    finally:
        _collected.reset(token)


def collected() -> tuple[Finding, ...]:
    """The notes so far, inside `collecting`."""
    return tuple(_collected.get() or ())


def _depth_in_package() -> int:
    """The stack level at which a warning points to the user's own line."""
    frame, depth = inspect.currentframe(), 0
    while frame and frame.f_globals.get("__name__", "").startswith("synth."):
        frame, depth = frame.f_back, depth + 1
    return depth
