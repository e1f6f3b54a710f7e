"""The S-parameters of a netlist's text, from the first SPICE engine that can run it.

The test bench drives one port of the subcircuit with 2 V behind its reference impedance, and terminates the
others. With port j driven, Sᵢⱼ = Vᵢ √(Zⱼ/Zᵢ) − δᵢⱼ.

Three engines stand behind one interface: ngspice's shared library, the ngspice program, and neospice.
PySpice, which is GPLv3, is imported here and nowhere else.
"""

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

from exporters.rendering import render
from synth.data.arrays import Array
from synth.data.errors import SimulationError
from synth.data.findings import Finding
from synth.data.limits import check_choice
from synth.data.sweep import Sweep

_EVEN = 1e-14  # Points count as evenly spaced if only rounding, of this relative size, moves them.
_COPIES = 2  # Ports driven in one deck; more copies of a large circuit make SPICE's ordering slow.
_TIME_LIMIT = 600  # Seconds after which the ngspice program is taken to hang.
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


def simulate(
    netlist: str, frequency: Array, z0: Sequence[float], *, name: str = "filter", engine: str | None = None
) -> tuple[Sweep, str]:
    """The response of the subcircuit `name` at rising, positive frequencies, and the engine that gave it.

    `engine`, or else the environment variable SYNTH_ENGINE, restricts the choice to one engine.
    """
    wanted = engine or os.environ.get("SYNTH_ENGINE")
    if wanted:
        check_choice(wanted, ENGINES, "a SPICE engine")
    failures = []
    for candidate in [ENGINES[wanted]] if wanted else ENGINES.values():
        if description := candidate.describe():
            try:
                s = _scattering(candidate, netlist, name, frequency, z0)
                return Sweep(frequency, s, np.array(z0)), description
            except SimulationError as error:
                cause = "{engine} could not simulate the netlist: {reason}"
                failures.append(Finding("simulation-failed", cause, engine=description, reason=str(error)))
    cause = "The SPICE engine {wanted} was not found." if wanted else "No SPICE engine was found."
    raise SimulationError(
        failures[0] if failures else Finding("no-engine", cause, "Install ngspice.", wanted=wanted)
    )


def engines_found() -> list[str]:
    """The engines on this machine, in order of preference."""
    return list(filter(None, (engine.describe() for engine in ENGINES.values())))


def _scattering(engine: Engine, netlist: str, name: str, frequency: Array, z0: Sequence[float]) -> Array:
    ports, runs, columns = range(1, len(z0) + 1), _runs(frequency), []
    for first in range(0, len(ports), _COPIES):
        driven = ports[first : first + _COPIES]
        nets = [f"s{i}_{j}" for j in driven for i in ports]
        probes = [f"v({net})" for net in nets]
        deck = render("parts/deck.j2", netlist=netlist, name=name, z0=z0, driven=driven, probes=probes)
        table = engine.run(deck, runs, nets)
        if len(table) != len(frequency) or not np.allclose(table[:, 0].real, frequency, rtol=1e-9, atol=0):
            raise _engine_error("it stopped before the last frequency")
        if not np.isfinite(table).all():
            raise _engine_error("the circuit's equations are singular")
        columns.append(table[:, 1:])
    voltages = np.hstack(columns).reshape(-1, len(z0), len(z0)).transpose(0, 2, 1)
    return voltages * np.sqrt(np.outer(np.reciprocal(z0, dtype=float), z0)) - np.eye(len(z0))


def _runs(frequency: Array) -> list[Run]:
    """The frequencies as few AC analyses. None has two points, of which ngspice would give only one."""
    even = np.linspace(frequency[0], frequency[-1], len(frequency))
    if len(frequency) != 2 and np.allclose(frequency, even, rtol=_EVEN, atol=0):
        return [Run(len(frequency), float(frequency[0]), float(frequency[-1]))]
    return [run for half in np.array_split(frequency, 2) for run in _runs(half)]


@cache
def _library() -> Any:
    """ngspice's shared library through PySpice, or None if it cannot be loaded."""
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
                    raise _engine_error(log)
                plot = spice.plot(None, spice.last_plot)
                # The waveform classes drop the imaginary part or the precision; the vector holds both.
                rows.append(np.column_stack([np.array(plot[name]._data) for name in ("frequency", *nets)]))
                command(f"destroy {spice.last_plot}")  # Never an aborted run's plot: that crashes ngspice.
        except (KeyError, NameError, RuntimeError) as error:
            raise _engine_error(log) from error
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
            raise _engine_error(done.stderr)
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
        raise _engine_error(str(error)) from error


def _describe_neospice() -> str | None:
    try:
        return f"neospice {metadata.version('neospice')}"
    except metadata.PackageNotFoundError:
        return None


def _run_neospice(deck: str, runs: Sequence[Run], nets: Sequence[str]) -> Array:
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
        raise _engine_error(str(error)) from error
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


def _engine_error(log: str) -> SimulationError:
    """The error for a failed run, with the first few distinct lines of what the engine said."""
    lines = dict.fromkeys(line.strip() for line in log.splitlines() if line.strip())
    reason = " ".join(list(lines)[:4]) or "it gave no result"
    return SimulationError(Finding("engine-error", "{reason}", reason=reason))


# In order of preference.
ENGINES = {
    "pyspice": Engine(_describe_library, _run_library),
    "ngspice": Engine(_describe_program, _run_program),
    "neospice": Engine(_describe_neospice, _run_neospice),
}
