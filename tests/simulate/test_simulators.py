"""Each kind of netlist in a user's own deck: in ngspice at DC, and in gnucap, an independent simulator."""

import re
import subprocess
from functools import cache
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from simulate.kinds import KINDS, example
from support import needs_gnucap, needs_ngspice

import synth
from synth.simulate.nodal import solve

SUFFIXES = {"f": -15, "p": -12, "n": -9, "u": -6, "m": -3, "K": 3, "Meg": 6, "G": 9, "T": 12}
STEPS = 120  # In a period. The trapezoidal rule then moves each resonance by 2e-4 of its frequency.


@cache
def written(kind):
    """The netlist, with a name and a reference pin, and its graph."""
    result, options = example(kind)
    text = synth.export(result, "spice", name="dut", reference_pin=True, **options)
    return text, synth.circuit_graph(result, **options)


def gnucap(kind, source, analysis, *probes):
    """A row for each point: the frequency or time, then the probes at each port, when port 1 is driven."""
    text, circuit = written(kind)
    pins = [f"n{k}" for k in range(len(circuit.graph["z0"]))]
    deck = [
        "deck",
        text,
        f"V1 drive 0 {source}",
        f"X1 {' '.join(pins)} 0 dut",
        *(f"R{k} n{k} {0 if k else 'drive'} {z0}" for k, z0 in enumerate(circuit.graph["z0"])),
        ".options numdgt=15",
        ".op",
        f".print {analysis.split()[0]} " + " ".join(f"{probe}({pin})" for pin in pins for probe in probes),
        f".{analysis}",
        ".end",
    ]
    Path("deck.cir").write_text("\n".join(deck) + "\n")
    done = subprocess.run(
        ["gnucap", "-b", "deck.cir"], stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=300
    )
    before, _, table = done.stdout.partition("\ndeck")[2].rpartition("#")
    assert not re.search("[a-z]{3}", before + done.stderr), before + done.stderr  # Any word is a complaint.
    numbers = re.sub("|".join(SUFFIXES), lambda found: f"e{SUFFIXES[found[0]]}", table.partition("\n")[2])
    return np.loadtxt(numbers.splitlines())


def voltages(circuit, frequency):
    """What 2 V behind port 1 gives at each port."""
    z0 = np.array(circuit.graph["z0"])
    return (solve(circuit, frequency)[:, :, 0] + np.eye(len(z0))[0]) * np.sqrt(z0 / z0[0])


@needs_gnucap
@pytest.mark.parametrize("kind", KINDS)
def test_gnucap_gives_the_same_response(kind):
    circuit = written(kind)[1]
    low, high = circuit.graph["span"]
    table = gnucap(kind, "dc 0 ac 2", f"ac {low} {high} step {(high - low) / 40.3}", "vr", "vi")
    error = abs(table[:, 1::2] + 1j * table[:, 2::2] - voltages(circuit, table[:, 0])).max()
    # gnucap gives each source 10 µΩ, and inverts the matrix of coupled inductors.
    assert len(table) > 40 and error < (1e-3 if circuit.graph["mutuals"] else 1e-6)


@needs_gnucap
@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "multiplexer resonators"])
def test_a_transient_in_gnucap_settles_to_the_ac_response(kind):
    circuit = written(kind)[1]
    assert not circuit.graph["ac_only"]
    low, high = circuit.graph["span"]
    frequency = np.linspace(low, high, 41)[4:-4]
    tone = frequency[abs(voltages(circuit, frequency)[:, 1]).argmax()]
    periods = round(15 * tone / (high - low)) + 20
    analysis = f"tran 0 {periods / tone} {0.25 / tone} dtmax={1 / tone / STEPS}"
    last = gnucap(kind, f"sin(0 2 {tone})", analysis, "v")[-8:]
    steady = (voltages(circuit, [tone]) * np.exp(2j * np.pi * tone * last[:, :1])).imag
    assert abs(steady[:, 1]).max() > 0.5 and abs(last[:, 1:] - steady).max() < 0.06


@needs_ngspice
@pytest.mark.parametrize("kind", KINDS)
def test_two_copies_back_to_back_have_an_operating_point_at_once(kind):
    """No resistor of the deck holds the joint, so each pin has to look after itself."""
    text, circuit = written(kind)
    joints = " ".join(f"j{k}" for k in range(1, len(circuit.graph["z0"])))
    deck = [
        "V1 s 0 1",
        "R1 s a 50",
        f"X1 a {joints} 0 dut",
        f"X2 b {joints} 0 dut",
        "R2 b 0 50",
        ".op",
        ".end",
    ]
    Path("deck.cir").write_text("\n".join(["deck", text, *deck]) + "\n")
    done = subprocess.run(["ngspice", "-n", "-b", "deck.cir"], capture_output=True, text=True, timeout=60)
    assert not re.search("(?i)singular|stepping|warning|error", done.stdout + done.stderr)
    assert re.search(r"(?m)^\s*b\s+-?\d", done.stdout)


@pytest.mark.parametrize("kind", KINDS)
def test_the_text_keeps_the_rules_of_a_strict_spice(kind):
    text, circuit = written(kind)
    cards = [line.split() for line in text.splitlines() if line[0] not in "*."]
    nets = {"R": 2, "L": 2, "C": 2, "G": 4, "T": 4, "K": 0}
    touched = [net for card in cards for net in card[1 : 1 + nets[card[0][0]]]]
    assert all(touched.count(net) > 1 for net in set(touched) - {*circuit.graph["ports"], "ref"})
    coils = nx.MultiGraph([card[1:3] for card in cards if card[0][0] == "L"])
    assert not coils or nx.is_forest(coils)
    paths = nx.Graph([card[1:3] for card in cards if card[0][0] in "RLT"] + [["ref", "p1"]])
    paths.add_edges_from(card[3:5] for card in cards if card[0][0] == "T")
    assert set(touched) == nx.node_connected_component(paths, "ref")
    assert all(1 - 1e-4 < float(card[3]) <= 1 - 0.99e-9 for card in cards if card[0][0] == "K")
