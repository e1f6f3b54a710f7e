"""The SAW model's speed against a dense solve of its state-space model, and its designs for masks.

python benchmarks/saw.py
"""

from support import best_time, print_table  # isort: skip

import time

import numpy as np

import synth
from synth.saw_filters.cells import electrical_system
from synth.saw_filters.synthesis import cells_of

F0 = 200e6
SIZES = ((24, 4, 20), (68, 17, 48), (136, 34, 96))
# Cells; the passband and stopband edges, in MHz from f0; the insertion loss and the rejection in dB.
MASKS = (
    ((24, 4, 20), 5, 20, 3, 35),
    ((40, 10, 30), 2, 6, 1, 40),
    ((136, 34, 96), 2, 4, 3, 50),
    ((136, 34, 96), 3, 4, 3, 50),
    ((136, 34, 96), 3, 5, 2, 70),
)


def analysis(cells):
    r, g = 0.03 * np.random.default_rng(0).normal(size=(2, sum(cells)))
    found = synth.saw(r, g * np.repeat([1, 0, 1], cells), cells=cells, f0=F0)
    frequency, (a, b, c, d) = np.linspace(190e6, 210e6, 1000), electrical_system(cells_of(found))
    few = frequency[::50]

    def dense():
        return [d + c @ np.linalg.solve(1j * np.tan(np.pi * f / F0) * np.eye(len(a)) - a, b) for f in few]

    own, peer = best_time(lambda: found.response(frequency)) / len(frequency), best_time(dense, 2) / len(few)
    return [sum(cells), 1e6 * own, peer / own, f"{abs(found.response(few) - dense()).max():.0e}"]


def fit(cells, passing, stopping, loss, rejection):
    stops = [(0, F0 - 1e6 * stopping, rejection), (F0 + 1e6 * stopping, np.inf, rejection)]
    start = time.process_time()
    found = synth.saw(
        cells=cells, pass_bands=[(F0 - 1e6 * passing, F0 + 1e6 * passing, loss)], stop_bands=stops
    )
    verdict = "met" if found.passed else f"missed by {found.checks[-1].value:.2g} dB"
    bands = [f"±{passing} MHz, {loss} dB", f"±{stopping} MHz, {rejection} dB"]
    return ["+".join(map(str, cells)), *bands, verdict, time.process_time() - start]


if __name__ == "__main__":
    print_table(
        ["Cells", "µs per frequency", "Times faster than a dense solve", "Largest difference"],
        map(analysis, SIZES),
    )
    print_table(
        ["Cells", "Passband, insertion loss", "Stopband edges, rejection", "Mask", "Time (s)"],
        (fit(*mask) for mask in MASKS),
    )
