"""All solutions of extended boxes, against multi-start least squares that is given the same time.

python benchmarks/topologies.py [ORDER ...]
"""

import support  # isort: skip

import os
import sys
import tempfile
import time

import numpy as np

from synth.coupling.matrix import CouplingMatrix
from synth.coupling.similarity import descend, distinct, forbidden_entries, random_rotations, transform
from synth.coupling.solutions import solve_topology
from synth.coupling.topology import Topology
from synth.files import solution_cache

BATCH = 16  # Starts that descend together.


def extended_box(order):
    rungs = [(k, k + 1) for k in range(1, order, 2)]
    rails = [(k, k + 2) for k in range(1, order - 1)]
    return Topology(order, ((0, 1), *rungs, *rails, (order, order + 1)))


def scrambled(topology, seed):
    """A random matrix of the topology, after a random similarity transform."""
    rng, order = np.random.default_rng(seed), topology.order
    upper = np.triu(rng.uniform(0.3, 0.9, topology.allowed.shape) * topology.allowed, 1)
    values = upper + upper.T + np.diag(np.r_[0, rng.uniform(-0.2, 0.2, order), 0])
    return CouplingMatrix(transform(values, random_rotations(1, order, rng)[0]), 1e9, 2e7)


def timed(matrix, topology):
    """The solutions and their processor time, with nothing in memory from an earlier call."""
    solution_cache._in_memory.clear()
    start = time.process_time()
    return solve_topology(matrix, topology), time.process_time() - start


def multi_start(matrix, topology, times):
    """How many real solutions Levenberg-Marquardt from random rotations has found at each of the times."""
    rng, start = np.random.default_rng(0), time.process_time()
    found = np.zeros((0, *matrix.values.shape))
    for seconds in times:
        while time.process_time() - start < seconds:
            starts = random_rotations(BATCH, topology.order, rng)
            ends, misfits = descend(matrix.values, forbidden_entries(topology), starts)
            found = np.concatenate([found, ends[misfits < 1e-10]])
            found = found[distinct(found, 1e-5)]
        yield len(found)


def row(order):
    topology = extended_box(order)
    _, cold = timed(scrambled(topology, 0), topology)
    matrix = scrambled(topology, 1)
    found, warm = timed(matrix, topology)
    peer = multi_start(matrix, topology, (warm, cold))
    return order, found.complex_count, len(found.matrices), *peer, cold, warm, warm / cold


def main():
    with tempfile.TemporaryDirectory() as os.environ["SYNTH_CACHE"]:
        timed(scrambled(extended_box(4), 0), extended_box(4))  # Imports are no part of the cold time.
        columns = [
            "Order",
            "Complex solutions",
            "Real solutions",
            "Multi-start, warm time",
            "Multi-start, cold time",
        ]
        orders = map(int, sys.argv[1:] or (6, 8, 10))
        support.print_table([*columns, "Cold (s)", "Warm (s)", "Warm / cold"], map(row, orders))


if __name__ == "__main__":
    main()
