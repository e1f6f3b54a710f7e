"""Writing a command's files: all of them or none, and never over an input."""

import os
import shutil
import stat
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from synth.data.errors import refusal


def write_files(
    folder: Path, files: Mapping[str, str], *, inputs: Iterable[Path] = (), replaces: Iterable[str] = ()
) -> list[Path]:
    """Write text files into a folder, and remove the other files that match a pattern in `replaces`.

    Each is written in full beside its place before any is moved there. So a full disk, an interrupt, or a
    file that another program holds open leaves the earlier outputs whole.
    """
    targets = {folder / name: text for name, text in files.items()}
    staged = {target: _beside(target, "part") for target in targets}
    try:
        stale = [path for pattern in replaces for path in folder.glob(pattern) if path not in targets]
        _protect([*targets, *stale], [path for path in inputs if path.exists()])
        for target, text in targets.items():
            target.parent.mkdir(parents=True, exist_ok=True)
            staged[target].write_text(text, encoding="utf-8", newline="\n")
        _exchange({**staged, **dict.fromkeys(stale)})
    except OSError as error:
        cause, advice = "cannot write here ({reason})", "Make room, or choose another output folder."
        raise refusal("cannot-write", cause, advice, reason=error.strerror, path=folder) from None
    finally:
        _remove(staged.values())
    return list(targets)


def _exchange(changes: Mapping[Path, Path | None]) -> None:
    """Replace each file by another, or remove it. If one cannot be changed, the others are put back.

    Windows lets no one replace or remove a file that is open in a program such as Excel.
    """
    copies: dict[Path, Path] = {}
    changed: list[Path] = []
    try:
        for target in filter(Path.exists, changes):
            copies[target] = _beside(target, "old")
            shutil.copy2(target, copies[target])
        for target, new in changes.items():
            if new:
                new.replace(target)
            else:
                target.unlink()
            changed.append(target)
    except PermissionError:
        cause = "this output is open in another program, such as Excel, or is read-only"
        advice = "Close it, or choose another output folder. The earlier outputs are unchanged."
        raise refusal("output-in-use", cause, advice, path=target) from None
    finally:
        for path in changed if len(changed) < len(changes) else ():
            with suppress(OSError):  # A copy that cannot be put back is left beside its file.
                if path in copies:
                    copies.pop(path).replace(path)
                else:
                    path.unlink()
        _remove(copies.values())


def _beside(target: Path, suffix: str) -> Path:
    return target.with_name(f".{target.name}.{os.getpid()}.{suffix}")


def _remove(paths: Iterable[Path]) -> None:
    """Remove temporary files. Windows removes none that is read-only, as the copy of such a file is."""
    for path in paths:
        with suppress(OSError):
            path.chmod(stat.S_IWRITE)
        with suppress(OSError):
            path.unlink()


def _protect(targets: list[Path], inputs: list[Path]) -> None:
    """Refuse to write where a folder or an input stands."""
    advice = "Choose another output folder."
    for target in targets:
        if target.is_dir():
            raise refusal("output-is-folder", "a folder stands where this output goes", advice, path=target)
        if target.exists() and any(map(target.samefile, inputs)):
            raise refusal("output-is-input", "the output would replace this input", advice, path=target)
