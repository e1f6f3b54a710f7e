"""Which run wrote each file of an output folder, so that an earlier result never passes for the current one.

A hidden record in the folder lists each run's files with their digests. When a command runs again, the files
that it wrote before and does not write now are moved into `earlier/`. Another command's files may still be
wanted, so they stay, and are named in a note if the new result has outdated them. A file that the user has
changed, or never came from a run, is left alone.
"""

import glob
import json
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from hashlib import sha256
from pathlib import Path

from synth.data.findings import Finding
from synth.data.limits import MAX_STORED_BYTES
from synth.data.wording import abridged
from synth.files.writing import write_files

RECORD = ".synth-runs.json"
EARLIER = "earlier"
_FORMAT = {"format": "synth.runs", "version": 1}
_ADDING = {"capture", "export"}  # Each run of these adds to the files of the one before.
_SHARED = {"report.html"}  # Every command writes this, so a new one outdates nothing else.
_MOST_RUNS = 50  # Older ones are forgotten, so that a folder of captures keeps a short record.
_LISTED = 8  # Files that a note names. Its values hold them all.


@dataclass(frozen=True)
class Run:
    """A command's files with their digests, its inputs from the same folder, and a batch's own folders."""

    command: str
    files: Mapping[str, str]
    inputs: Sequence[str] = field(default_factory=list)
    folders: Sequence[str] = field(default_factory=list)


def write_run(
    folder: Path,
    command: str,
    files: Mapping[str, str],
    *,
    inputs: Iterable[Path] = (),
    replaces: Iterable[str] = (),
    folders: Collection[str] = (),
) -> tuple[list[Path], list[Finding]]:
    """`write_files` for a command's result. It also gives the notes on what earlier runs have left."""
    inputs, replaces = list(inputs), list(replaces)
    run = Run(
        command, {name: _digest(text.encode()) for name, text in files.items()}, _within(folder, inputs)
    )
    gone = {*files, *_within(folder, (path for pattern in replaces for path in folder.glob(pattern)))}
    runs = _recorded(folder)
    changed = {
        name for old in runs for name in gone & old.files.keys() if old.files[name] != run.files.get(name)
    }
    moved: dict[str, str] = {}
    outdated, kept, old_folders = [], [], []
    for old in runs:
        left = {name: digest for name, digest in old.files.items() if name not in gone}
        if old.command == command and command not in _ADDING:
            moved |= _unchanged(folder, {name: left[name] for name in left if name not in run.inputs})
            old_folders += [name for name in old.folders if name not in folders and (folder / name).is_dir()]
            continue
        is_source = not old.files.keys().isdisjoint(run.inputs) or old.command == command
        if changed & {*old.inputs} or (changed & (old.files.keys() - _SHARED) and not is_source):
            outdated += [name for name in _unchanged(folder, left) if name not in run.inputs]
        kept += [replace(old, files=left)] if left else []
    runs = [*kept[-_MOST_RUNS:], replace(run, folders=[*folders, *old_folders])]
    record = json.dumps({**_FORMAT, "runs": list(map(asdict, runs))})
    copies = {f"{EARLIER}/{name}": text for name, text in moved.items()}
    removed = [*replaces, *map(glob.escape, moved)]
    written = write_files(folder, {**files, **copies, RECORD: record}, inputs=inputs, replaces=removed)
    for name in gone - files.keys() | moved.keys():
        with suppress(OSError):  # Only an empty folder is removed.
            (folder / name).parent.rmdir()
    return written[: len(files)], _notes(folder, list(moved), [*outdated, *(f"{x}/" for x in old_folders)])


def has_run(folder: Path, command: str) -> bool:
    """Whether a folder holds files from an earlier run of a command."""
    runs = (run for run in _recorded(folder) if run.command == command not in _ADDING)
    return any((folder / name).exists() for run in runs for name in run.files)


def set_aside(folder: Path, command: str, inputs: Iterable[Path]) -> list[Finding]:
    """Move a command's earlier files out of the way, where a new run gave none to replace them."""
    return write_run(folder, command, {}, inputs=inputs)[1] if has_run(folder, command) else []


def _notes(folder: Path, moved: list[str], outdated: list[str]) -> list[Finding]:
    notes = []
    if moved:
        cause, place = "Moved what an earlier run left to {folder}: {names}.", str(folder / EARLIER)
        names = abridged(moved, _LISTED)
        notes.append(Finding("earlier-files-moved", cause, folder=place, names=names, files=moved))
    if outdated:
        cause = "Left in {folder} by an earlier run, and no part of this result: {names}."
        names = abridged(outdated, _LISTED)
        notes.append(Finding("earlier-files", cause, folder=str(folder), names=names, files=outdated))
    return notes


def _recorded(folder: Path) -> list[Run]:
    """The runs in a folder's record. Without a sound record, nothing is known, and nothing is moved."""
    with (
        suppress(OSError, ValueError, TypeError, KeyError, RecursionError),
        (folder / RECORD).open("rb") as file,
    ):
        record = json.loads(file.read(MAX_STORED_BYTES))
        if all(record[key] == value for key, value in _FORMAT.items()):
            return [
                Run(
                    str(run["command"]),
                    {name: str(run["files"][name]) for name in _inside(folder, run["files"])},
                    _inside(folder, run["inputs"]),
                    _inside(folder, run["folders"]),
                )
                for run in record["runs"]
            ]
    return []


def _inside(folder: Path, names: Iterable[str]) -> list[str]:
    """The names that lead to a place within the folder, and by the direct way."""
    return [name for name in names if _within(folder, [folder / name]) == [name]]


def _within(folder: Path, paths: Iterable[Path]) -> list[str]:
    """The names, from a folder on, of those paths that lie within it."""
    root, places = folder.resolve(), (path.resolve() for path in paths)
    return [place.relative_to(root).as_posix() for place in places if root in place.parents]


def _unchanged(folder: Path, digests: Mapping[str, str]) -> dict[str, str]:
    """The text of each file that is still as its run wrote it."""
    texts = {}
    for name, digest in digests.items():
        with suppress(OSError, UnicodeError):
            if (folder / name).is_file() and _digest(data := (folder / name).read_bytes()) == digest:
                texts[name] = data.decode()
    return texts


def _digest(data: bytes) -> str:
    return sha256(data).hexdigest()
