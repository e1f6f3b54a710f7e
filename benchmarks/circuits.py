"""How closely each form of circuit follows its coupling matrix, and each SPICE engine the nodal solver."""

from support import print_table  # isort: skip

import numpy as np

import synth
from exporters.rendering import formats
from synth.circuit.bandpass import FORMS, bandpass_circuit, circuit_response
from synth.simulate.nodal import solve
from synth.simulate.spice import ENGINES, simulate

BANDS = 0.005, 0.03, 0.1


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


def engine_row(engine):
    graph, frequency, _ = circuit("resonators", 0.03)
    netlist = formats()["circuit/spice"].render(circuit=graph)
    simulated, name = simulate(netlist, frequency, (50, 50), engine=engine)
    return name, abs(simulated.s - solve(graph, frequency)).max()


if __name__ == "__main__":
    print_table(
        ["Form", *(f"{100 * band:g} % band" for band in BANDS)],
        ([form, *(form_error(form, band) for band in BANDS)] for form in FORMS),
    )
    found = [name for name, engine in ENGINES.items() if engine.describe()]
    print_table(["Engine", "Against the nodal solve"], map(engine_row, found))
