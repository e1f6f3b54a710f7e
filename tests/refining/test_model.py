"""The stamps of real parts and their adjoint, against other solvers and finite differences."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from refining import boards

import synth
from synth.circuit.flattening import flatten
from synth.data.netlist import cards_in, parse_netlist
from synth.refining.parts import RealParts
from synth.refining.schematic import schematic_of
from synth.simulate.nodal import solve

EVERYTHING = """.subckt all a b
C1 a m 20p Lser=1n
L1 m 0 100n
L2 n 0 150n
L3 n b 40n
K1 L1 L2 1
R1 n 0 300
L4 a q 300n
L5 q b 200n
T1 b 0 x y Z0=70 TD=2.5n
R2 y 0 5
C2 x y 5p
Rshort x z 0
Lm z w 1m
Cm w 0 2.533f
G1 b 0 a 0 1m
.ends"""
FREQUENCY = np.array([3e7, 1e8, 2e8, 3.3e8])  # The line is half a wave long at the third.


def parts_of(text, strays=False, **options):
    sweep = synth.Sweep(FREQUENCY, np.zeros((4, 2, 2)), [50, 75])
    flat = flatten(parse_netlist(cards_in(text)))
    return RealParts(
        schematic_of(flat, "ab", sweep, **{"tolerance": 0.05, "fix": [], "tie": [], **options}), 1e8, strays
    )


def test_without_loss_it_is_the_nodal_solver():
    parts = parts_of(EVERYTHING, fix=["G1"])
    x = parts.table[0].copy()
    x[parts.places[0]] = 0
    assert abs(parts.at(x, FREQUENCY).solved.s - solve(parts.schematic.graph, FREQUENCY)).max() < 1e-9


def test_a_large_circuit_is_solved_as_a_sparse_one():
    design = boards.low_pass(171)
    parts = parts_of(boards.write(design).read_text())
    x = parts.table[0].copy()
    x[parts.places[0]] = 0
    reference = synth.Sweep(
        FREQUENCY, boards.response(design, FREQUENCY, q=np.inf, capacitor_q=np.inf)
    ).to_network()
    reference.renormalize([50, 75])
    assert abs(parts.at(x, FREQUENCY).solved.s - reference.s).max() < 1e-6


@settings(max_examples=2)
@given(st.integers(0, 2**32))
def test_the_adjoint_gives_the_derivatives(seed):
    """With a source that is not reciprocal, perfect coupling, a crystal, tied parts and every stray."""
    parts = parts_of(EVERYTHING, strays=True, fix=["G1", "R2"], tie=[["L2", "L3"]])
    x = parts.table[0] + np.random.default_rng(seed).uniform(-0.3, 0, parts.table.shape[1])
    x[parts.places[0]] += 1
    row, column = np.indices((2, 2)).reshape(2, -1)
    exact = parts.at(x, FREQUENCY).by_unknown(row, column)
    for step, slope in zip(1e-6 * np.eye(len(x)), exact, strict=True):
        plus, minus = (parts.at(x + sign * step, FREQUENCY).solved.s[:, row, column].T for sign in (1, -1))
        assert (plus - minus) / 2e-6 == pytest.approx(slope, rel=1e-4, abs=1e-6)


def test_one_large_change_needs_no_second_solution():
    parts = parts_of(EVERYTHING, fix=["G1"])
    here, k = parts.at(parts.table[0], FREQUENCY), [x.name for x in parts.schematic.values].index("R1")
    stamp = next(j for j, each in enumerate(here.stamps) if k in each.slopes)
    there = parts.at(parts.table[0] + np.log(10) * (np.arange(len(here.x)) == k), FREQUENCY)
    change = 1 / 3000 - 1 / 300
    step = (
        change
        / (1 + change * here.solved.impedances()[stamp])
        * here.solved.sensitivities([1], [0])[stamp, 0]
    )
    assert here.solved.s[:, 1, 0] + step == pytest.approx(there.solved.s[:, 1, 0])
