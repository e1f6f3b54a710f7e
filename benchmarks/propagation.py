"""The standard errors after a similarity transform, against the true errors.

python benchmarks/propagation.py [SWEEPS]

Each sweep is of the same filter with new noise. It is extracted in the folded topology, and then transformed.
"""

import support  # isort: skip

import sys

import numpy as np

import synth

TOPOLOGIES = ("inline+1-3,4-6", "arrow", "transversal")
NOISE = 1e-3  # The rms of each complex S-parameter: −60 dB.


def extracted(design, seed):
    rng, frequency = np.random.default_rng(seed), np.linspace(0.97e9, 1.03e9, 301)
    noise = NOISE / np.sqrt(2) * rng.normal(size=(len(frequency), 2, 2, 2)) @ [1, 1j]
    sweep = synth.Sweep(frequency, design.response(frequency) + noise)
    return synth.extract(sweep, start=design, topology="inline+2-5,3-5").matrix


def row(design, matrices, topology):
    """The least, median and largest ratio of stated to true error, and the intervals' coverage."""
    truth = synth.solve_topology(design, topology).matrices[0]
    found = [synth.solve_topology(matrix, topology, near=truth).matrices[0] for matrix in matrices]
    errors = np.array([x.uncertainty for x in found])
    counted = np.triu((errors > 0).all(axis=0))
    misses = np.array([abs(x.values) - abs(truth.values) for x in found])[:, counted]
    ratios = errors[:, counted].mean(axis=0) / np.sqrt((misses**2).mean(axis=0))
    return topology, *np.percentile(ratios, [0, 50, 100]), (abs(misses) < 1.96 * errors[:, counted]).mean()


def main():
    design = synth.design(order=6, return_loss=22, f0=1e9, bw=2e7, zeros_at=[-1.5, 2], unloaded_q=3000)
    matrices = [extracted(design, 1000 + k) for k in range(int(sys.argv[1]) if sys.argv[1:] else 100)]
    columns = [
        "Topology",
        "Stated / true error, least",
        "Median",
        "Largest",
        "Share within the 95 % interval",
    ]
    support.print_table(columns, (row(design, matrices, x) for x in ("folded", *TOPOLOGIES)))


if __name__ == "__main__":
    main()
