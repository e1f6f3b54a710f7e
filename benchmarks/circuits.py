"""Each form of circuit against its coupling matrix, and each SPICE engine against the nodal solver.

python benchmarks/circuits.py
"""

from support import print_table  # isort: skip

import numpy as np

import synth
from exporters.rendering import formats
from synth.circuit.bandpass import FORMS, bandpass_circuit, circuit_response
from synth.simulate.bandpass import choose_circuit, verify_bandpass
from synth.simulate.nodal import solve
from synth.simulate.portability import with_strays
from synth.simulate.spice import ENGINES, simulate

BANDS = 0.005, 0.03, 0.1, 0.7
TRIALS = 40


def circuit(form, band):
    matrix = synth.design(
        order=9,
        return_loss=20,
        f0=1e9,
        bw=band * 1e9,
        zeros_at=(-1.6, 1.5, 2.4),
        topology="inline+1-3,4-6,7-9",
    )
    graph = bandpass_circuit(matrix, form=form)
    frequency = np.linspace(*graph.graph["span"], 401)
    return graph, frequency, circuit_response(matrix, frequency)


def form_error(form, band):
    graph, frequency, expected = circuit(form, band)
    return abs(solve(graph, frequency) - expected).max()


def stray_error(band):
    graph, frequency, _ = circuit("resonators", band)
    return abs(solve(with_strays(graph), frequency) - solve(graph, frequency)).max()


def random_matrix(band, seed):
    """A detuned matrix that may have complex zeros, leakage, a missing coupling, dispersion and loss."""
    random = np.random.default_rng([seed, round(1e4 * band)])
    order = int(random.integers(1, 13))
    zeros = [(), (-1.4, 2), (0.9j, -0.9j)][random.integers(3) * (order > 3)]
    values = synth.design(order=order, return_loss=20, f0=1e9, bw=1e7, zeros_at=zeros).values.copy()
    values += np.diag(np.r_[0, random.uniform(-0.3, 0.3, order), 0])
    values[0, -1] = values[-1, 0] = random.choice([0, 0, 1e-4, 0.02])
    k = random.integers(order + 1)
    values[k, k + 1] = values[k + 1, k] = values[k, k + 1] * (random.random() > 0.15)
    slope = np.diag(random.normal(0, random.choice([0, 0, 0.05, 0.3]), order + 1), 1)
    quality = random.choice([np.inf, 20 / band, 500 / band])
    return synth.CouplingMatrix(values, 1e9, band * 1e9, unloaded_q=quality, slope=slope + slope.T)


def any_matrix_row(band):
    matrices = [random_matrix(band, seed) for seed in range(TRIALS)]
    found = [verify_bandpass(choose_circuit(matrix), matrix) for matrix in matrices]
    codes = [note.code for each in found for note in each.notes]
    counts = map(codes.count, ("circuit-not-passive", "span-narrowed", "ac-only"))
    return f"{100 * band:g} %", f"{sum(each.passed for each in found)} of {TRIALS}", *counts


def engine_row(engine):
    graph, frequency, _ = circuit("resonators", 0.03)
    netlist = formats()["circuit/spice"].render(circuit=graph)
    simulated, name = simulate(netlist, frequency, (50, 50), engine=engine)
    return name, abs(simulated.s - solve(graph, frequency)).max()


if __name__ == "__main__":
    print_table(
        ["Form", *(f"{100 * band:g} % band" for band in BANDS)],
        [
            *([form, *(form_error(form, band) for band in BANDS)] for form in FORMS),
            ["1 mΩ in each inductor", *map(stray_error, BANDS)],
        ],
    )
    print_table(
        [
            "Fractional bandwidth",
            "Verified",
            "Not passive",
            "Valid over a narrower span",
            "For AC analysis only",
        ],
        map(any_matrix_row, (0.005, 0.1, 0.7, 1.2)),
    )
    found = [name for name, engine in ENGINES.items() if engine.describe()]
    print_table(["Engine", "Largest ΔS from the nodal solver"], map(engine_row, found))
