"""The S-parameters of a netlist's text, from a SPICE engine.

The test bench drives one port of the subcircuit with 2 V behind its reference impedance, and terminates the
others. With port j driven, Sᵢⱼ = Vᵢ √(Zⱼ/Zᵢ) − δᵢⱼ.

Three engines stand behind one interface: ngspice's shared library, the ngspice program, and neospice.
PySpice, which is GPLv3, is imported here and nowhere else.
"""

import ctypes.util
import json
import logging
import os
import re
import shutil
import subprocess
import sys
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
_WINDOWS_FOLDER = r"C:\Spice64\bin"  # Where ngspice's manual has it unpacked. Nothing puts that on PATH.
# The start of a line that is not a linear element, or a sign of a value that has to be worked out.
_NOT_PLAIN = re.compile(r"(?im)^(?:[^rlcktegvx*.\s]|\.(?:model|param|func)|[^*\n].*[{'])")
_INSTANCE_PARAMETER = re.compile(r"(?im)^[^t*.\s].*=.*$")  # Of any element but a line.
# How engines say that they go on without something, and so simulate another circuit.
_DROPPED = re.compile(r"(?im)^.*(?:skipp|ignor).*$")
# Runs the shared library in another process, which imports from the same folders as this one.
_CHILD = "import sys; sys.path[:] = sys.argv[3:]; import synth.simulate.spice as s; s._serve_library()"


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
    each frequency: the frequency, then the nets' voltages. A `last_resort` never takes over a deck that
    another engine has rejected, since it drops what it does not know.
    """

    describe: Callable[[], str | None]
    run: Callable[[str, Sequence[Run], Sequence[str]], Array]
    last_resort: bool = False


def simulate(
    netlist: str, frequency: Array, z0: Sequence[float], *, name: str = "filter", engine: str | None = None
) -> tuple[Sweep, str]:
    """The response of the subcircuit `name` at rising, positive frequencies, and the engine that gave it.

    `engine`, or else the environment variable SYNTH_ENGINE, restricts the choice to one engine.
    """
    wanted = engine or os.environ.get("SYNTH_ENGINE")
    if wanted:
        check_choice(wanted, ENGINES, "a SPICE engine")
    failures: list[Finding] = []
    for candidate in [ENGINES[wanted]] if wanted else ENGINES.values():
        if not (failures and candidate.last_resort) and (description := candidate.describe()):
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

        NgSpiceShared.LIBRARY_PATH = path.replace("{", "{{").replace("}", "}}")  # It is used as a format.
        # On Windows PySpice needs ngspice's own folder too, but knows none when the variable is set.
        NgSpiceShared.NGSPICE_PATH = Path(path).parent.parent
        return NgSpiceShared.new_instance()
    except Exception:  # PySpice fails in many ways on a library that it does not know. The program may do.
        return None


def _describe_library() -> str | None:
    with _LIBRARY_LOCK:
        spice = _library()
    return spice and f"ngspice {spice.ngspice_version} through PySpice"


def _run_library(deck: str, runs: Sequence[Run], nets: Sequence[str]) -> Array:
    """A bad parameter or model can corrupt the library's heap, so only a plain deck runs in this process."""
    if not _NOT_PLAIN.search(deck):
        return _call_library(deck, runs, nets)
    with tempfile.TemporaryDirectory() as folder:
        job, table = Path(folder, "job.json"), Path(folder, "table.npy")
        job.write_text(json.dumps([deck, runs, nets]), encoding="utf-8")
        done = _execute(sys.executable, "-c", _CHILD, str(job), str(table), *sys.path)
        if not table.exists():
            raise _engine_error(done.stderr)
        return np.load(table)


def _serve_library() -> None:
    """The other process of `_run_library`. Its first arguments name the job's file and the result's."""
    deck, runs, nets = json.loads(Path(sys.argv[1]).read_text(encoding="utf-8"))
    try:
        np.save(sys.argv[2], _call_library(deck, [Run(*run) for run in runs], nets))
    except SimulationError as error:
        sys.exit(str(error))


def _call_library(deck: str, runs: Sequence[Run], nets: Sequence[str]) -> Array:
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
            _check_nothing_dropped(f"{spice.stdout}\n{log}")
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
        except SimulationError:
            raise
        except (KeyError, NameError, RuntimeError) as error:
            raise _engine_error(log) from error
        finally:
            command("remcirc")
    return np.concatenate(rows)


def _program() -> str | None:
    """The path of ngspice's console program. On Windows, `ngspice.exe` opens a window and waits there."""
    if sys.platform == "win32":
        return shutil.which("ngspice_con.exe") or shutil.which("ngspice_con.exe", path=_WINDOWS_FOLDER)
    return shutil.which("ngspice")


def _describe_program() -> str | None:
    if not (program := _program()):
        return None
    version = re.search(r"ngspice-(\S+)", _execute(program, "-v").stdout)
    return f"the ngspice program, {version[1] if version else 'of unknown version'}"


def _run_program(deck: str, runs: Sequence[Run], nets: Sequence[str]) -> Array:
    probes = " ".join(f"v({net})" for net in nets)
    steps = [f"{run}\nwrdata out.txt {probes}\ndestroy all" for run in runs]
    script = [deck, ".control", "set appendwrite", "set numdgt=17", *steps, "quit", ".endc", ".end", ""]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "deck.cir").write_text("\n".join(script), encoding="utf-8")
        done = _execute(str(Path(_program() or "").absolute()), "-n", "-b", "deck.cir", folder=folder)
        if not Path(folder, "out.txt").exists():
            raise _engine_error(done.stderr)
        _check_nothing_dropped(f"{done.stdout}\n{done.stderr}")
        table = np.loadtxt(Path(folder, "out.txt")).reshape(-1, len(nets), 3)
    return np.column_stack([table[:, 0, 0], table[..., 1] + 1j * table[..., 2]])


def _execute(*command: str, folder: str | None = None) -> subprocess.CompletedProcess[str]:
    try:
        return subprocess.run(
            command,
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

    if unsure := _INSTANCE_PARAMETER.search(deck):
        cause, advice = "it may silently ignore the parameters of {text!q}", "Install ngspice."
        raise SimulationError(Finding("needs-ngspice", cause, advice, text=unsure[0]))
    rows = []
    try:
        with _LIBRARY_LOCK, _captured_errors() as log:
            simulator = neospice.Simulator()
            circuit = simulator.parse(f"{deck}\n.end\n")
            _check_nothing_dropped(log())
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


def _check_nothing_dropped(log: str) -> None:
    if dropped := _DROPPED.findall(log):
        raise _engine_error("\n".join(dropped))


def _engine_error(log: str) -> SimulationError:
    """The error for a failed run, with the first few distinct lines of what the engine said."""
    lines = dict.fromkeys(line.strip() for line in log.splitlines() if line.strip())
    reason = " ".join(list(lines)[:4]) or "it gave no result"
    return SimulationError(Finding("engine-error", "{reason}", reason=reason))


# In order of preference.
ENGINES = {
    "pyspice": Engine(_describe_library, _run_library),
    "ngspice": Engine(_describe_program, _run_program),
    "neospice": Engine(_describe_neospice, _run_neospice, last_resort=True),
}
