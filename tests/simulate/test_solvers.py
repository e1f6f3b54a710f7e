"""The nodal solver and every SPICE engine, against closed forms."""

import numpy as np
import pytest

from exporters.rendering import formats
from synth import InputError, SimulationError
from synth.circuit.graph import GROUND, add, add_gyrator, couple, new_circuit
from synth.simulate.nodal import natural_frequencies, solve, stability
from synth.simulate.spice import ENGINES, Engine, simulate
from synth.simulate.verification import verify_circuit

F = np.r_[np.linspace(1e7, 2e8, 7), 2.3e8, 3.1e8]
S = 2j * np.pi * F


def from_impedances(z, z0):
    z = np.moveaxis(np.array(z), -1, 0) / np.sqrt(np.outer(z0, z0))
    return (z - np.eye(2)) @ np.linalg.inv(z + np.eye(2))


def tee():
    circuit = new_circuit((50, 75), (F[0], F[-1]))
    add(circuit, "L", "p1", "m", 1e-7)
    add(circuit, "C", "m", GROUND, 2e-11)
    add(circuit, "R", "m", "p2", 10)
    shunt = 1 / (S * 2e-11)
    return circuit, from_impedances([[shunt + S * 1e-7, shunt], [shunt, shunt + 10]], (50, 75))


def transformer():
    circuit = new_circuit((50, 50), (F[0], F[-1]))
    couple(circuit, add(circuit, "L", "p1", GROUND, 1e-7), add(circuit, "L", "p2", GROUND, 4e-7), 0.8)
    return circuit, from_impedances([[S * 1e-7, S * 1.6e-7], [S * 1.6e-7, S * 4e-7]], (50, 50))


def line():
    circuit = new_circuit((50, 50), (F[0], F[-1]))
    add(circuit, "T", "p1", GROUND, 80, other=("p2", GROUND), delay=1e-9)
    own, across = 80 / np.tanh(S * 1e-9), 80 / np.sinh(S * 1e-9)
    return circuit, from_impedances([[own, across], [across, own]], (50, 50))


def gyrator():
    circuit = new_circuit((50, 50), (F[0], F[-1]))
    add_gyrator(circuit, "p1", "p2", 1 / 50)
    return circuit, np.tile([[0, -1], [1, 0]], (len(F), 1, 1))


def amplifier():
    circuit = new_circuit((50, 50), (F[0], F[-1]))
    add(circuit, "R", "p1", GROUND, 50)
    add(circuit, "E", "m", GROUND, 6, other=("p1", GROUND))
    add(circuit, "R", "m", "p2", 50)
    return circuit, np.tile([[0, 0], [3, 0]], (len(F), 1, 1))


CIRCUITS = pytest.mark.parametrize("make", [tee, transformer, line, gyrator, amplifier])


@CIRCUITS
def test_the_nodal_solver(make):
    circuit, expected = make()
    assert abs(solve(circuit, F) - expected).max() < 1e-12


@CIRCUITS
@pytest.mark.parametrize("engine", ENGINES)
def test_every_engine(make, engine):
    if not ENGINES[engine].describe():
        pytest.skip(f"{engine} is not installed")
    circuit, expected = make()
    simulated, name = simulate(
        formats()["circuit/spice"].render(circuit=circuit), F, circuit.graph["z0"], engine=engine
    )
    assert abs(simulated.s - expected).max() < 1e-9
    assert engine in name.lower()


def test_a_large_circuit_takes_the_sparse_path():
    circuit, nets = new_circuit((50, 50), (F[0], F[-1])), ["p1", *(f"n{k}" for k in range(99)), "p2"]
    for k in range(100):
        add(circuit, "R", nets[k], nets[k + 1], 1)
    assert np.allclose(solve(circuit, F), 0.5)


def test_no_engine_is_a_clear_error(monkeypatch):
    for name, engine in ENGINES.items():
        monkeypatch.setitem(ENGINES, name, Engine(lambda: None, engine.run))
    with pytest.raises(SimulationError, match="Install ngspice"):
        simulate("", F, (50, 50))
    with pytest.raises(InputError, match="not a SPICE engine"):
        simulate("", F, (50, 50), engine="hspice")


@pytest.mark.parametrize("resistance, stable", [(100, True), (-100, True), (-25, False)])
def test_the_pole_of_a_loaded_capacitor(resistance, stable):
    circuit = new_circuit([50], (1e6, 1e8))
    add(circuit, "C", "p1", GROUND, 1e-11)
    add(circuit, "R", "p1", GROUND, resistance)
    assert natural_frequencies(circuit) * 2e8 * np.pi == pytest.approx([-(1 / 50 + 1 / resistance) / 1e-11])
    assert stability(circuit).passed == stable


@pytest.mark.parametrize("back, stable", [(-1.0, True), (1.0, False)])
def test_two_sources_are_safe_only_as_a_gyrator(back, stable):
    circuit = new_circuit([50, 50], (1e6, 1e8))
    for net, control, gain in ("p1", "p2", 1.0), ("p2", "p1", back):
        add(circuit, "C", net, GROUND, 1e-9)
        add(circuit, "G", net, GROUND, gain, other=(control, GROUND))
    assert stability(circuit).passed == stable


def test_the_errors_are_reported_apart():
    circuit, expected = tee()
    verification = verify_circuit(circuit, F, expected + 0.1, limit=0.01)
    assert {check.name: check.passed for check in verification.checks} == {
        "SPICE against nodal solve": True,
        "circuit against model": False,
        "operating point": True,
        "stability": True,
    }
