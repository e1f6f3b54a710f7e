"""Which engine runs, what a bad deck does to it, and how it is found on Windows."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from synth import SimulationError
from synth.simulate import spice
from synth.simulate.spice import ENGINES, Engine, simulate

F = np.array([1e6, 2e6, 3e6])
PAD = ".subckt filter a b\nR1 a b 100\n{}\n.ends"


def needs(engine):
    if not ENGINES[engine].describe():
        pytest.skip(f"{engine} is not installed")


def test_a_deck_that_ngspice_rejects_never_reaches_neospice(monkeypatch):
    needs("ngspice")
    monkeypatch.delenv("SYNTH_ENGINE", raising=False)
    monkeypatch.setitem(ENGINES, "pyspice", Engine(lambda: None, None))
    monkeypatch.setitem(ENGINES, "neospice", Engine(pytest.fail, None, ENGINES["neospice"].last_resort))
    with pytest.raises(SimulationError, match=r"ngspice program.*unknown parameter \(rser\)"):
        simulate(PAD.format("L1 a b 1n Rser=500"), F, (50, 50))


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("line", ["L1 a b 1n Rser=500", "D1 a 0 d\n.model d d(cjo=1p vfwd=1)"])
def test_no_engine_goes_on_without_a_parameter(engine, line):
    needs(engine)
    with pytest.raises(SimulationError, match=r"(?i)rser|vfwd"):
        simulate(PAD.format(line), F, (50, 50), engine=engine)


def test_the_library_outlives_a_parameter_error():
    needs("pyspice")
    with pytest.raises(SimulationError, match="nope"):
        simulate(PAD.format("C1 b 0 {nope}"), F, (50, 50), engine="pyspice")
    assert simulate(PAD.format(""), F, (50, 50), engine="pyspice")[0].s == pytest.approx(0.5)


@pytest.mark.parametrize("on_path", [True, False])
def test_windows_runs_the_console_program(monkeypatch, on_path):
    needs("ngspice")
    Path("bin").mkdir()
    Path("bin/ngspice_con.exe").symlink_to(shutil.which("ngspice"))
    for windowed in "ngspice", "ngspice.exe":
        Path(windowed).symlink_to(shutil.which("false"))
    monkeypatch.setenv("PATH", os.pathsep.join([str(Path.cwd()), *["bin"] * on_path]))
    monkeypatch.setattr(spice, "_WINDOWS_FOLDER", "absent" if on_path else "bin")
    monkeypatch.setattr(spice, "sys", type("Windows", (), {"platform": "win32"}))
    assert simulate(PAD.format(""), F, (50, 50), engine="ngspice")[0].s == pytest.approx(0.5)


@pytest.mark.parametrize("exists", [True, False])
def test_windows_survives_a_library_path(exists):
    needs("pyspice")
    needs("ngspice")
    script = """
from PySpice.Config.ConfigInstall import OS
type(OS).on_windows = True
from synth.simulate.spice import engines_found
print(engines_found()[0])
"""
    environment = {name: value for name, value in os.environ.items() if name != "SPICE_LIB_DIR"}
    environment["NGSPICE_LIBRARY_PATH"] = spice._library().library_path if exists else r"C:\{gone}\a.dll"
    done = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, text=True)
    assert ("through PySpice" if exists else "the ngspice program") in done.stdout, done.stderr
