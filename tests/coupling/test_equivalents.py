"""Equivalent solutions depend on neither the clock nor the cache, and their search is bounded."""

import itertools
import time

import numpy as np
import pytest

from synth.coupling import equivalents, homotopy, search
from synth.coupling.design import design
from synth.coupling.equivalents import equivalent_matrices, rotations_to
from synth.coupling.rotations import distance
from synth.coupling.solutions import solve_topology
from synth.coupling.topology import Topology
from synth.files import solution_cache

BAND = {"f0": 1e9, "bw": 2e7}
FILTER = design(order=6, return_loss=22, zeros_at=[1.3, 1.8], **BAND)


def extended_box(order):
    rungs, rails = [(k, k + 1) for k in range(1, order, 2)], [(k, k + 2) for k in range(1, order - 1)]
    return Topology(order, ((0, 1), *rungs, *rails, (order, order + 1)))


BOX = extended_box(6)


@pytest.fixture
def empty_cache(tmp_path, monkeypatch):
    """A function that starts again with no file and nothing in memory."""
    folders = (tmp_path / f"cache{k}" for k in itertools.count())
    monkeypatch.setattr(homotopy, "_QUIET_LEGS", 3)  # The stopping rule is not what is tested here.
    return lambda: monkeypatch.setenv("SYNTH_CACHE", str(next(folders)))


def all_answers():
    found = solve_topology(FILTER, BOX)
    return equivalent_matrices(FILTER.values, BOX), rotations_to(FILTER.values, BOX)[0], found.matrices


def test_a_clock_that_jumps_changes_nothing(empty_cache, monkeypatch):
    empty_cache()
    steady = all_answers()
    empty_cache()
    hours = itertools.count()
    with monkeypatch.context() as patch:
        for clock in ("monotonic", "perf_counter", "process_time", "time"):
            patch.setattr(time, clock, lambda: 3600.0 * next(hours))
        jumpy = all_answers()
    assert len(steady[0]) == 4 and all(map(np.array_equal, steady, jumpy))
    assert next(hours) == 0  # It was not even read.


@pytest.mark.parametrize("most, listed", [(1000, 8), (4, 0)])
def test_a_warm_cache_gives_what_a_cold_one_does(empty_cache, monkeypatch, most, listed):
    """Even a cache that holds more solutions than the bounded search could have found."""
    monkeypatch.setattr(homotopy, "_FRESH_STARTS", 4)
    monkeypatch.setattr(equivalents, "_BUDGET", search.Budget(work=(most + 4.5) * 0.4**6))
    empty_cache()
    cold = equivalent_matrices(FILTER.values, BOX)
    solution_cache._in_memory.clear()
    again = equivalent_matrices(FILTER.values, BOX)
    empty_cache()
    assert solve_topology(FILTER, BOX).complex_count == 8
    assert np.array_equal(cold, again) and np.array_equal(cold, equivalent_matrices(FILTER.values, BOX))
    assert len(equivalents._isolated(FILTER.values, BOX)) == listed and len(cold) > 0


def test_a_huge_topology_is_left_to_descents(monkeypatch):
    monkeypatch.setattr(homotopy, "_monodromy", None)
    topology, rng = extended_box(18), np.random.default_rng(0)
    upper = np.triu(rng.uniform(0.3, 0.9, topology.allowed.shape) * topology.allowed, 1)
    values = upper + upper.T + np.diag(np.r_[0, rng.uniform(-0.2, 0.2, 18), 0])
    assert distance(equivalent_matrices(values, topology)[0], values) < 1e-6


def test_the_extended_box_of_ten_is_within_the_bound():
    """A box's first and last resonator lie outside the section that is searched."""
    assert equivalents._BUDGET.most_paths(8) > 2 * 384 and equivalents._BUDGET.most_paths(10) < 3840
