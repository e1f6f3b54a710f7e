"""What 1 mΩ in each inductor does, the operating point as a check, and the benches for other simulators."""

import re
import subprocess
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from simulate.kinds import example, matrix
from support import needs_ngspice

import synth
from exporters.rendering import formats
from synth.circuit.dc import add_dc_paths, dc_faults
from synth.circuit.graph import GROUND, add, add_gyrator, inject, new_circuit
from synth.simulate.nodal import solve
from synth.simulate.portability import operating_point
from synth.simulate.spice import simulate


def with_and_without_strays(text, frequency):
    """SPICE's response of a netlist, and of the same text with LTspice's default written out."""
    lossy = re.sub(r"(?m)^(L\S+) (\S+) (\S+) (\S+)$", r"\1 \2 x\1 \4\nR\1 x\1 \3 1e-3", text)
    return (simulate(each, frequency, (50, 50))[0].s for each in (text, lossy))


@pytest.mark.parametrize("band, form", [(0.03, "resonators"), (0.002, "resonators"), (2e-5, "state-space")])
def test_a_matrix_survives_the_stray_resistance(band, form):
    design = matrix(10, (-1.3, 1.3), band)
    text = synth.export(design, "spice")
    plain, lossy = with_and_without_strays(text, np.linspace(*design.band.frequency([-1, 1]), 41))
    assert f"{form} form" in text and abs(20 * np.log10(abs(lossy / plain)[:, 1, 0])).max() < 0.02


def test_so_does_a_closed_network():
    result, _ = example("closed network")
    plain, lossy = with_and_without_strays(synth.export(result, "spice"), result.sweep.frequency[::40])
    assert 0 < abs(lossy - plain).max() < 1e-5


def test_real_parts_state_the_effect():
    """One series inductor and capacitor between 50 Ω ports lose 20 log(1 + R/100) dB at resonance."""
    frequency = np.linspace(0.9e8, 1.1e8, 201)
    z = 20j * (frequency / 1e8 - 1e8 / frequency)
    s = np.array([[z, 2 + 0 * z], [2 + 0 * z, z]]).transpose(2, 0, 1) / (2 + z)[:, None, None]
    stated = re.search(
        r"insertion loss by up to (\S+) dB", synth.export(synth.cascade(synth.Sweep(frequency, s)), "spice")
    )
    assert float(stated[1]) == pytest.approx(20 * np.log10(1 + 1e-5), rel=0.01)


def test_an_effect_that_matters_is_said_aloud():
    result, _ = example("type D")
    [note] = (note for note in synth.save(result, "a").notes if note.code == "stray-inductor-loss")
    plain, lossy = with_and_without_strays(Path("a/filter.cir").read_text(), result.sweep.frequency)
    assert note.values["change"] == pytest.approx(abs(lossy - plain).max(), rel=0.02)
    assert "`format='ltspice'`" in note and "ltspice'" not in "".join(
        synth.save(result, "b", format="ltspice").notes
    )
    assert all(
        line.endswith("Rser=0") for line in re.findall("(?m)^L.*", Path("b/bench-ltspice.cir").read_text())
    )


def test_a_very_narrow_cascade_passes_with_its_dc_resistors():
    assert synth.save(synth.cascade(matrix(4, (), 1e-4)), "out").passed


@pytest.mark.parametrize(
    "parts, faults",
    [
        ([("C", "p1", "a"), ("C", "a", "0"), ("R", "p1", "0")], ["a"]),
        ([("R", "p1", "a"), ("L", "a", "0"), ("L", "a", "0")], ["L2"]),
        ([("L", "p1", "0")], ["L1"]),
        ([("C", "p1", "0")], ["p1"]),
    ],
    ids=["floating net", "loop", "shorted pin", "open pin"],
)
def test_the_check_names_what_is_wrong_at_dc(parts, faults):
    circuit = new_circuit([50], (1, 2))
    for part in parts:
        add(circuit, *part, 1.0)
    check = operating_point(circuit)
    assert not check.passed and check.advice.values["faults"] == faults
    add_dc_paths(circuit)
    assert operating_point(circuit).passed


def test_an_integrator_has_no_operating_point():
    circuit = new_circuit([50], (1, 2))
    for net in ("p1", "x"):
        add(circuit, "R", net, GROUND, 1)
    inject(circuit, "x", "x", 1)
    assert operating_point(circuit).advice.code == "singular-at-dc" and not operating_point(circuit).passed


NETS = st.sampled_from(["p1", "p2", "a", "b", "c", GROUND])


@given(st.lists(st.tuples(st.sampled_from("RLCG"), NETS, NETS, st.floats(0.5, 2)), max_size=10))
def test_any_passive_circuit_gains_an_operating_point_and_keeps_its_response(parts):
    circuit = new_circuit([1, 1], (0.1, 1))
    for net in "abc":
        add(circuit, "C", net, GROUND, 1)
    for kind, first, second, value in parts:
        if first not in (second, GROUND):
            if kind != "G":
                add(circuit, kind, first, second, value)
            elif second != GROUND:
                add_gyrator(circuit, first, second, value)
    before = solve(circuit, [0.123])
    add_dc_paths(circuit)
    assert not dc_faults(circuit) and operating_point(circuit).passed
    assert abs(solve(circuit, [0.123]) - before).max() < 1e-6


@needs_ngspice
def test_xyce_gets_a_transient_bench_for_lines():
    """It is run in ngspice here. A low-pass lattice settles at H(1), which is 1."""
    report = synth.save(example("lattice")[0], ".", format="xyce")
    text = Path("bench-xyce.cir").read_text()
    assert "\n.ac" not in text and "xyce-transient-bench" in [note.code for note in report.notes]
    done = subprocess.run(
        ["ngspice", "-n", "-b", "bench-xyce.cir"], capture_output=True, text=True, timeout=60
    )
    first_table = done.stdout.partition("v(s2_2)")[0]
    assert float(re.findall(r"(?m)^\d+\t\S+\t\S+\t(\S+)", first_table)[-1]) == pytest.approx(1, abs=1e-3)


def test_xyce_gets_no_analysis_where_none_would_work():
    result, options = example("port extensions")
    circuit = synth.circuit_graph(result, **options)
    circuit.graph["ac_only"] = True
    text = formats()["circuit/xyce"].render(circuit=circuit)
    assert "no analysis" in text and not re.search(r"(?m)^\.(ac|tran)", text)


def test_no_bench_starts_at_0_hz():
    frequency = np.linspace(0, 1e9, 21)
    model = synth.fit(synth.Sweep(frequency, (0.5 / (1 + 2e-9j * frequency))[:, None, None]), order=1)
    assert float(re.search(r"\.ac lin \d+ (\S+)", synth.export(model, "ltspice"))[1]) > 0
