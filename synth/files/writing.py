"""Writing a command's files: all of them or none, and never over an input."""

import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from synth.data.errors import refusal


def write_files(
    folder: Path, files: Mapping[str, str], *, inputs: Iterable[Path] = (), replaces: Iterable[str] = ()
) -> list[Path]:
    """Write text files into a folder, and remove the other files that match a pattern in `replaces`.

    Each is written in full beside its place before any is moved there, so that a full disk or an interrupt
    leaves the earlier outputs whole.
    """
    targets = {folder / name: text for name, text in files.items()}
    staged = {target: target.with_name(f".{target.name}.{os.getpid()}.part") for target in targets}
    try:
        stale = [path for pattern in replaces for path in folder.glob(pattern) if path not in targets]
        _protect([*targets, *stale], [path for path in inputs if path.exists()])
        for target, text in targets.items():
            target.parent.mkdir(parents=True, exist_ok=True)
            staged[target].write_text(text, encoding="utf-8", newline="\n")
        for target, part in staged.items():
            part.replace(target)
        for path in stale:
            path.unlink()
    except OSError as error:
        cause, advice = "cannot write here ({reason})", "Make room, or choose another output folder."
        raise refusal("cannot-write", cause, advice, reason=error.strerror, path=folder) from None
    finally:
        for part in staged.values():
            with suppress(OSError):
                part.unlink()
    return list(targets)


def _protect(targets: list[Path], inputs: list[Path]) -> None:
    """Refuse to write where a folder or an input stands."""
    advice = "Choose another output folder."
    for target in targets:
        if target.is_dir():
            raise refusal("output-is-folder", "a folder stands where this output goes", advice, path=target)
        if target.exists() and any(map(target.samefile, inputs)):
            raise refusal("output-is-input", "the output would replace this input", advice, path=target)
