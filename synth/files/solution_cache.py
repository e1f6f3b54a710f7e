"""Each topology's general solutions, kept in the user's cache folder.

A file is replaced in one step, so processes need no lock. One that is damaged, or is of another version, is
ignored and written again. Where nothing can be written, the solutions last as long as the process. This
module is the `Store` of `synth.coupling.search`.
"""

import hashlib
import json
import os
import sys
import uuid
from contextlib import suppress
from pathlib import Path

import numpy as np

from synth.coupling.homotopy import are_solutions
from synth.coupling.search import GeneralSolutions
from synth.coupling.topology import Topology
from synth.data.stored import read_stored

FORMAT, VERSION = "synth.general-solutions", 1

_in_memory: dict[Path, GeneralSolutions] = {}


def load(topology: Topology) -> GeneralSolutions | None:
    """What an earlier search of this topology found, if there was one."""
    path = cache_file(topology)
    if path not in _in_memory and (found := read_solutions(path, topology)):
        _in_memory[path] = found
    return _in_memory.get(path)


def save(topology: Topology, found: GeneralSolutions) -> None:
    """Keep what a search found. The file is left alone if another process has finished it meanwhile."""
    path = cache_file(topology)
    _in_memory[path], rival = found, read_solutions(path, topology)
    if len(found.rotations) and not (rival and rival.confirmations):
        _write(path, topology, found)


def cache_file(topology: Topology) -> Path:
    """Where a topology's solutions are kept: under $SYNTH_CACHE, or else the platform's cache folder."""
    name = hashlib.sha256(topology.spell(topology.couplings).encode()).hexdigest()[:24]
    return Path(os.environ.get("SYNTH_CACHE") or _user_folder()) / f"topologies-{VERSION}" / f"{name}.json"


def _user_folder() -> str:
    usual = {"win32": "~/AppData/Local", "darwin": "~/Library/Caches"}.get(sys.platform, "~/.cache")
    chosen = os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME")
    return os.path.expanduser(f"{chosen or usual}/synth")  # noqa: PTH111 (Path raises if there is no home.)


def read_solutions(path: Path, topology: Topology) -> GeneralSolutions | None:
    """The solutions in a file, if it is whole and they do solve this topology."""
    size = topology.order + 2
    try:
        document = read_stored(path, FORMAT, VERSION, keys=("matrix", "rotations", "confirmations", "sha256"))
        matrix = np.array(document["matrix"], float).view(complex).reshape(size, size)
        rotations = np.array(document["rotations"], float).view(complex).reshape(-1, size, size)
        found = GeneralSolutions(matrix, rotations, int(document["confirmations"]))
    except (OSError, ValueError, TypeError, OverflowError):
        return None
    whole = document["sha256"] == _digest(found)
    return found if whole and are_solutions(topology, matrix, rotations).all() else None


def _write(path: Path, topology: Topology, found: GeneralSolutions) -> None:
    document = {
        "format": FORMAT,
        "version": VERSION,
        "topology": topology.spell(topology.couplings),
        "confirmations": found.confirmations,
        "sha256": _digest(found),
        "matrix": found.matrix.ravel().view(float).tolist(),
        "rotations": found.rotations.ravel().view(float).tolist(),
    }
    part = path.with_name(f".{uuid.uuid4().hex}.part")
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            part.write_text(json.dumps(document, separators=(",", ":")), encoding="utf-8")
            part.replace(path)
        finally:
            part.unlink(missing_ok=True)


def _digest(found: GeneralSolutions) -> str:
    """A checksum, since a file that has lost some of its solutions would pass every other test."""
    numbers = np.r_[found.confirmations, found.matrix.ravel(), found.rotations.ravel()]
    return hashlib.sha256(numbers.astype("<c16").tobytes()).hexdigest()
