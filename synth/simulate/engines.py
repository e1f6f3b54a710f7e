"""The SPICE engines, behind one interface. PySpice, which is GPLv3, is imported here and nowhere else."""

import ctypes.util
import logging
import os
import re
import shutil
import subprocess
import tempfile
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from synth.data.arrays import Array
from synth.data.errors import SimulationError

_TIME_LIMIT = 600  # Seconds for the ngspice program.
_LIBRARY_LOCK = threading.Lock()  # The shared library holds one circuit at a time.


class Run(NamedTuple):
    """Evenly spaced frequencies: one AC analysis."""

    points: int
    first: float
    last: float

    def __str__(self) -> str:
        return f"ac lin {self.points} {self.first:.17g} {self.last:.17g}"


@dataclass(frozen=True)
class Engine:
    """`describe` gives the name and version, or None when the engine is absent.

    `run` takes a deck without analysis or `.end`, the runs, and the nets to probe. It returns one row for
    each frequency: the frequency, then the nets' voltages.
    """

    describe: Callable[[], str | None]
    run: Callable[[str, Sequence[Run], Sequence[str]], Array]


@cache
def _library() -> Any:
    path = os.environ.get("NGSPICE_LIBRARY_PATH") or ctypes.util.find_library("ngspice")
    if not path:
        return None
    logging.getLogger("PySpice").setLevel(logging.CRITICAL)
    try:
        from PySpice.Spice.NgSpice.Shared import NgSpiceShared

        NgSpiceShared.LIBRARY_PATH = path
        return NgSpiceShared.new_instance()
    except (ImportError, OSError, NameError):  # PySpice's own errors derive from NameError.
        return None


def _describe_library() -> str | None:
    with _LIBRARY_LOCK:
        spice = _library()
    return spice and f"ngspice {spice.ngspice_version} through PySpice"


def _run_library(deck: str, runs: Sequence[Run], nets: Sequence[str]) -> Array:
    # PySpice raises on harmless lines that ngspice 42 and later print, so only missing results count.
    def command(text: str) -> None:
        with suppress(NameError):
            spice.exec_command(text)

    with _LIBRARY_LOCK:
        spice, rows = _library(), []
        try:
            with suppress(NameError):
                spice.load_circuit(f"{deck}\n.end")
            log = spice.stderr
            for run in runs:
                before = spice.last_plot
                command(str(run))
                log = f"{log}\n{spice.stderr}"[:4000]
                if spice.last_plot == before or "aborted" in spice.stderr:
                    raise SimulationError(_complaint(log))
                plot = spice.plot(None, spice.last_plot)
                # The waveform classes drop the imaginary part or the precision; the vector holds both.
                rows.append(np.column_stack([np.array(plot[name]._data) for name in ("frequency", *nets)]))
                command(f"destroy {spice.last_plot}")  # Never an aborted run's plot: that crashes ngspice.
        except (KeyError, NameError, RuntimeError) as error:
            raise SimulationError(_complaint(log)) from error
        finally:
            command("remcirc")
    return np.concatenate(rows)


def _describe_program() -> str | None:
    if not shutil.which("ngspice"):
        return None
    version = re.search(r"ngspice-(\S+)", _ngspice("-v").stdout)
    return f"the ngspice program, {version[1] if version else 'of unknown version'}"


def _run_program(deck: str, runs: Sequence[Run], nets: Sequence[str]) -> Array:
    probes = " ".join(f"v({net})" for net in nets)
    steps = [f"{run}\nwrdata out.txt {probes}\ndestroy all" for run in runs]
    script = [deck, ".control", "set appendwrite", "set numdgt=17", *steps, "quit", ".endc", ".end", ""]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "deck.cir").write_text("\n".join(script), encoding="utf-8")
        done = _ngspice("-n", "-b", "deck.cir", folder=folder)
        if not Path(folder, "out.txt").exists():
            raise SimulationError(_complaint(done.stderr))
        table = np.loadtxt(Path(folder, "out.txt")).reshape(-1, len(nets), 3)
    return np.column_stack([table[:, 0, 0], table[..., 1] + 1j * table[..., 2]])


def _ngspice(*arguments: str, folder: str | None = None) -> subprocess.CompletedProcess[str]:
    try:
        return subprocess.run(
            ["ngspice", *arguments],
            cwd=folder,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_TIME_LIMIT,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise SimulationError(str(error)) from error


def _describe_embedded() -> str | None:
    try:
        return f"neospice {metadata.version('neospice')}"
    except metadata.PackageNotFoundError:
        return None


def _run_embedded(deck: str, runs: Sequence[Run], nets: Sequence[str]) -> Array:
    import neospice

    rows = []
    try:
        with _LIBRARY_LOCK, _captured_errors() as log:
            simulator = neospice.Simulator()
            circuit = simulator.parse(f"{deck}\n.end\n")
            # neospice goes on without a line that it cannot use, and would simulate another circuit.
            if dropped := re.findall(r"(?im)^.*(?:skipp|ignor).*$", log()):
                raise ValueError(dropped[0])
            for run in runs:
                result = simulator.run_ac(circuit, neospice.ACMode.LIN, *run)
                rows.append(np.column_stack([result.frequency, *map(result.voltage, nets)]))
    except (RuntimeError, ValueError, LookupError) as error:
        raise SimulationError(_complaint(str(error))) from error
    return np.concatenate(rows)


@contextmanager
def _captured_errors() -> Iterator[Callable[[], str]]:
    """Hold back what compiled code writes to standard error, and give a function that reads it."""
    with tempfile.TemporaryFile(buffering=0) as file:

        def read() -> str:
            file.seek(0)
            return file.read().decode(errors="replace")

        saved = os.dup(2)
        os.dup2(file.fileno(), 2)
        try:
            yield read
        finally:
            os.dup2(saved, 2)
            os.close(saved)


def _complaint(log: str) -> str:
    lines = dict.fromkeys(line.strip() for line in log.splitlines() if line.strip())
    return " ".join(list(lines)[:4]) or "it gave no result"


# In order of preference.
ENGINES = {
    "pyspice": Engine(_describe_library, _run_library),
    "ngspice": Engine(_describe_program, _run_program),
    "neospice": Engine(_describe_embedded, _run_embedded),
}
