"""De-embedding: error against noise for both methods, and time against the number of channels."""

from support import best_time, print_table  # isort: skip

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import synth
from synth.data.arrays import rms

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests" / "multiplexer"))
from simulated import BW, deviations, paper_diplexer, simulate, with_noise, worst_error

NOISES = (1e-6, 1e-5, 1e-4, 1e-3, 1e-2)
TRIALS = 3


def noise_rows() -> Iterator[list[object]]:
    """The paper's diplexer: the largest error of an entry, without and with the inner couplings."""
    for noise in NOISES:
        cases, row = [paper_diplexer(noise, seed) for seed in range(TRIALS)], [f"{noise:.0e}"]
        for method in ("interpolation", "joint"):
            results = [(synth.deembed(x.sweep, method=method, **x.hints), x.filters) for x in cases]
            row += [
                f"{np.median([worst_error(*x, inner=inner) for x in results]):.1e}" for inner in (False, True)
            ]
        yield row


def extraction_time() -> float:
    """One of the channels by itself, swept and given hints as the multiplexer is."""
    matrix = simulate().filters[0]
    frequency = np.linspace(matrix.f0 - 2 * BW, matrix.f0 + 2 * BW, 401)
    sweep = synth.Sweep(frequency, with_noise(matrix.response(frequency), 1e-3, np.random.default_rng(0)))
    return best_time(lambda: synth.extract(sweep, order=4, f0=matrix.f0, bw=BW, topology="inline"))


def channel_rows() -> Iterator[list[object]]:
    """Four-pole channels at a noise of 1e-3: spaced on a star, and contiguous on a manifold."""
    unit = extraction_time()
    print(f"\nOne channel's extract takes {unit * 1e3:.0f} ms.")
    for kind, spacing in (("star", 1.5), ("manifold", 1.2)):
        for count in (2, 3, 4, 6, 8):
            case, results = simulate(count, kind=kind, spacing=spacing), []
            seconds = best_time(
                lambda x=case, into=results: into.append(synth.deembed(x.sweep, **x.hints)),
                3 if count <= 4 else 1,
            )
            errors = [f"{worst_error(results[0], case.filters, inner=inner):.1e}" for inner in (False, True)]
            spread, passed = (
                rms(deviations(results[0], case.filters)),
                all(x.passed for x in results[0].checks),
            )
            yield [kind, count, f"{seconds:.2f}", f"{seconds / unit:.0f}", *errors, f"{spread:.1f}", passed]


if __name__ == "__main__":
    print_table(["Noise", "Interpolation", "with inner", "Joint fit", "with inner"], noise_rows())
    columns = [
        "Junction",
        "Channels",
        "Seconds",
        "× extract",
        "Error",
        "with inner",
        "Error over ±",
        "Passed",
    ]
    print_table(columns, list(channel_rows()))
