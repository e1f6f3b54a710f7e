"""All solutions of a topology, against published counts, hidden matrices and multi-start descents."""

from dataclasses import replace
from itertools import product
from math import factorial
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from synth.coupling import homotopy, search
from synth.coupling.design import design
from synth.coupling.enumeration import real_solutions
from synth.coupling.matrix import CouplingMatrix, transmission_zeros
from synth.coupling.rotations import distance, to_folded, to_transversal
from synth.coupling.similarity import descend, distinct, forbidden_entries, random_rotations, transform
from synth.coupling.solutions import solve_topology
from synth.coupling.structure import missing_couplings, spare_couplings
from synth.coupling.topology import Topology
from synth.data.errors import InputError

BAND = {"f0": 1e9, "bw": 2e7}
FREQUENCY = np.linspace(0.97e9, 1.03e9, 60)
TRIPLETS = "inline+1-3,4-6,7-9"
BOX4 = "S-1,1-2,1-3,2-4,3-4,4-L"
BOX6 = "S-1,1-2,3-4,5-6,1-3,2-4,3-5,4-6,6-L"
BOX8 = "S-1,1-2,3-4,5-6,7-8,1-3,2-4,3-5,4-6,5-7,6-8,8-L"


def chebyshev(order, *zeros):
    return design(order=order, return_loss=22, zeros_at=zeros, **BAND)


def hidden(spec, order, seed=0):
    """A random matrix of a topology, and the same behind a random rotation."""
    rng = np.random.default_rng(seed)
    upper = np.triu(rng.uniform(0.3, 0.9, (order + 2,) * 2) * Topology.parse(spec, order).allowed, 1)
    values = upper + upper.T + np.diag(np.r_[0, rng.uniform(-0.2, 0.2, order), 0])
    scrambled = transform(values, random_rotations(1, order, rng)[0])
    return CouplingMatrix(values, **BAND), CouplingMatrix(scrambled, **BAND)


def solved(matrix, spec, **options):
    """The solutions, once each is seen to have the topology and the response."""
    found = solve_topology(matrix, spec, **options)
    assert found.passed
    for solution in found.matrices:
        assert not solution.values[~Topology.parse(spec, matrix.order).allowed].any()
        change = abs(solution.response(FREQUENCY)) - abs(matrix.response(FREQUENCY))
        assert abs(change).max() < options.get("limit", 1e-10)
    return found


@pytest.mark.parametrize(
    "spec, order, count",
    [
        ("folded", 7, 1),
        ("arrow", 5, 1),
        ("transversal", 4, 1),
        ("inline+2-5,3-5", 6, 1),
        ("inline+1-3,4-6", 6, 2),
        (TRIPLETS, 9, 6),
        ("inline+1-3,4-6,4-7", 7, 3),
        ("inline+1-3,1-4,5-7,5-8", 8, 6),
        ("inline+1-3,1-4,4-7,5-7", 7, 6),
        ("inline+1-4,5-8", 8, 1),
        ("inline+S-2,3-L", 4, 2),
        ("S-1,S-2,1-2,1-3,2-4,3-L,4-L", 4, 6),
        (BOX4, 4, 2),
        (BOX6, 6, 8),
        (BOX8, 8, 48),
        ("S-1,1-2,1-3,2-4,3-4,4-5,5-6,6-7,5-7,7-L", 7, 4),
    ],
)
@settings(max_examples=3)
@given(seed=st.integers(0, 2**32))
def test_a_hidden_matrix_comes_back_among_the_known_count(spec, order, count, seed):
    truth, scrambled = hidden(spec, order, seed)
    found = solved(scrambled, spec, near=truth)
    assert found.complex_count == count
    assert np.allclose(found.matrices[0].values, truth.values, atol=1e-9)
    assert (count - len(found.matrices)) % 2 == 0  # The others come in conjugate pairs.


@pytest.mark.parametrize("spec, order", [(BOX6, 6), (TRIPLETS, 9), ("S-1,S-2,1-2,1-3,2-4,3-L,4-L", 4)])
def test_descents_from_many_starts_find_the_same_real_solutions(spec, order):
    values = hidden(spec, order)[1].values
    starts = random_rotations(150, order, np.random.default_rng(1))
    ends, misfits = descend(values, forbidden_entries(Topology.parse(spec, order)), starts)
    ends, found = ends[misfits < 1e-10], real_solutions(values, spec)
    assert distinct(ends, 1e-5).sum() == len(found.matrices)
    assert distinct(np.concatenate([found.rotations, ends]), 1e-5).sum() == len(found.matrices)
    assert np.allclose(transform(values, found.rotations), found.matrices, atol=1e-12)


def test_complex_descents_find_the_same_count():
    topology, rng = Topology.parse("S-1,S-2,1-2,1-3,2-4,3-L,4-L", 4), np.random.default_rng(0)
    values, entries = hidden(topology, 4)[1].values, forbidden_entries(topology)
    starts = random_rotations(200, 4, rng) @ entries.cayley(0.5j * rng.normal(size=(200, entries.angles)))
    ends, misfits = descend(values, entries, starts)
    assert distinct(ends[misfits < 1e-10], 1e-5).sum() == real_solutions(values, topology).complex_count


@pytest.mark.parametrize(
    "order, zeros, spec, counts",
    [
        (8, (1.2, -1.2, 1.6, -1.6), "inline+1-4,5-8", (2, 2)),
        (8, (1.2, -1.2, 1j, -1j), "inline+1-3,1-4,5-7,5-8", (6, 2)),
        (4, (2, -2), "S-1,S-2,1-3,2-4,3-L,4-L", (2, 2)),
        (9, (1.54, 2.41, 1.54), TRIPLETS, (3, 3)),
        (9, (1.5, 1.5, 1.5), TRIPLETS, (1, 1)),
        (9, (1.5,), TRIPLETS, (3, 3)),
        (9, (), TRIPLETS, (1, 1)),
        (12, (10, -20, 30, -40), TRIPLETS + ",10-12", (factorial(4),) * 2),
    ],
)
def test_symmetric_repeated_absent_and_distant_zeros(order, zeros, spec, counts):
    found = solved(chebyshev(order, *zeros), spec)
    assert (found.complex_count, len(found.matrices)) == counts


def test_each_triplet_takes_each_zero():
    found = solved(chebyshev(9, 1.3, 1.8, -2), TRIPLETS)
    shares = {
        tuple(round(m[k, k + 1] * m[k + 1, k + 2] / m[k, k + 2] - m[k + 1, k + 1], 8) for k in (1, 4, 7))
        for m in (matrix.values for matrix in found.matrices)
    }
    assert len(shares) == 6 and all(sorted(share) == [-2, 1.3, 1.8] for share in shares)
    assert found.certainty == "closed form"


@pytest.mark.parametrize(
    "spec, order, spare, missing",
    [(BOX8, 8, 0, 0), ("inline+1-4,5-8", 8, 0, 2), ("inline+1-3,2-4,1-4", 4, 1, 0)],
)
def test_spare_and_missing_couplings(spec, order, spare, missing):
    topology = Topology.parse(spec, order)
    assert (spare_couplings(topology), missing_couplings(topology)) == (spare, missing)


@pytest.mark.parametrize(
    "order, zeros, spec, message",
    [
        (6, (1.3, 1.8), "inline+1-3", "allows 1 finite zero, and the response has 2"),
        (6, (2, -2), "inline", "allows 0 finite zeros, and the response has 2"),
        (6, (2, -2, 3, 4), "inline", "the response has 4"),
        (4, (2, 3), "inline+1-4", "lacks 1 coupling"),
    ],
)
def test_too_few_couplings_are_refused_with_advice_that_works(order, zeros, spec, message):
    with pytest.raises(InputError, match=message) as refusal:
        solve_topology(chebyshev(order, *zeros), spec)
    found = refusal.value.finding
    wider = found.cures[0].arguments["to"]
    assert Topology.parse(wider, order) == Topology.parse(f"{spec}+{found.values['add']}", order)
    assert found.values["add"] in found.advice and solved(chebyshev(order, *zeros), wider).matrices


def test_a_continuum_gives_the_smallest_cross_couplings():
    found = solved(chebyshev(4, 2, -2), "inline+1-3,2-4,1-4")
    assert found.complex_count is None and found.merits[0].on_continuum and "continuum" in found.notes[0]
    angle, turned = np.linspace(0, np.pi, 2001), np.tile(np.eye(6), (2001, 1, 1))
    turned[:, 2, 2] = turned[:, 3, 3] = np.cos(angle)
    turned[:, 2, 3], turned[:, 3, 2] = np.sin(angle), -np.sin(angle)
    costs = (np.triu(transform(found.matrices[0].values, turned), 2) ** 2).sum((1, 2))
    assert costs[0] < costs.min() + 1e-9


@pytest.mark.parametrize(
    "spec, order, seed",
    [("inline+1-3,2-4,1-4", 4, 0), ("inline+1-3,2-4,3-5", 6, 1), ("S-2,S-3,1-L,2-3,2-L,3-L", 3, 148)],
)
def test_a_continuum_gives_the_nearest_matrix(spec, order, seed):
    truth, scrambled = hidden(spec, order, seed)
    assert distance(solved(scrambled, spec, near=truth).matrices[0].values, truth.values) < 1e-9
    shifted = replace(truth, values=truth.values + np.diag(np.r_[0, 0.02 * np.arange(order), 0]))
    assert solved(scrambled, spec, near=shifted).merits[0].distance <= distance(truth.values, shifted.values)


@pytest.mark.parametrize("zeros", [(), (1.5, -1.5)])
def test_a_symmetric_response_makes_a_continuum_of_the_extended_box(zeros):
    found = solved(chebyshev(6, *zeros), BOX6)
    assert found.complex_count is None and found.merits[0].on_continuum
    assert abs(found.matrices[0].values.diagonal()).max() < 1e-6


def test_without_a_real_solution_there_is_an_approximation_and_its_error():
    matrix = chebyshev(6, 2 + 0.1j, 2 - 0.1j)
    found = solve_topology(matrix, "inline+1-3,4-6")
    assert (found.complex_count, found.matrices, found.passed) == (2, (), False)
    change = abs(abs(found.approximation.response(FREQUENCY)) - abs(matrix.response(FREQUENCY))).max()
    assert change <= 1.05 * found.checks[0].value < 2e-3
    assert np.allclose(transmission_zeros(found.approximation), 2, atol=0.1)


@pytest.mark.parametrize(
    "order, zeros, spec", [(6, (1.5, -2), "inline+1-3,4-6"), (8, (1.5, -1.5, 2, -2), "inline+1-4,5-8")]
)
def test_a_rounded_matrix_needs_a_limit(order, zeros, spec):
    noise = np.random.default_rng(0).normal(scale=1e-6, size=(order + 2,) * 2)
    values = to_transversal(chebyshev(order, *zeros).values)
    rounded = CouplingMatrix(values + (noise + noise.T) * (values != 0), **BAND)
    with pytest.raises(InputError, match="`limit`"):
        solve_topology(rounded, spec)
    assert len(solved(rounded, spec, limit=1e-3).matrices) == 2


def test_the_ranking_and_its_sensitivity():
    found = solved(chebyshev(6, 1.3, 1.8), BOX6)
    keys = [(len(merit.negative_couplings), round(merit.sensitivity, 6)) for merit in found.merits]
    assert keys == sorted(keys)
    matrix, merit = found.matrices[0], found.merits[0]
    band, slopes = matrix.band.frequency(np.linspace(-1, 1, 201)), []
    for i, j in np.argwhere(np.triu(Topology.parse(BOX6, 6).allowed)):
        step = np.zeros((8, 8))
        step[i, j] = step[j, i] = 1e-7
        slopes.append(
            (replace(matrix, values=matrix.values + step).response(band) - matrix.response(band)) / 1e-7
        )
    assert merit.sensitivity == pytest.approx(
        np.linalg.norm(slopes, axis=0)[:, [0, 1], [0, 1]].max(), rel=1e-3
    )
    inner = np.triu(matrix.values, 1)[1:-1, 1:-1]
    assert (merit.smallest_coupling, merit.largest_coupling) == (
        abs(inner[inner != 0]).min(),
        abs(inner).max(),
    )


def test_no_signs_of_the_resonators_leave_fewer_negative_couplings():
    found = solved(chebyshev(8, 1.3, 1.6, -1.2), BOX8)
    signs = np.array(list(product((1, -1), repeat=10)))
    for matrix, merit in zip(found.matrices, found.merits, strict=True):
        flipped = np.triu(matrix.values, 1) * signs[:, :, None] * signs[:, None, :]
        assert len(merit.negative_couplings) == (flipped < 0).sum((1, 2)).min()


def test_two_solutions_that_meet_are_counted_once():
    first, second = (to_folded(hidden(BOX6, 6, seed)[0].values) for seed in (0, 1))
    low, high, counts = 0, 1, set()  # Eight solutions are real at one end, and six at the other.
    for _ in range(48):
        middle = (low + high) / 2
        found = real_solutions(first + middle * (second - first), BOX6)
        assert found.record.complete and found.complex_count - found.exact.sum() in (0, 2)
        low, high = (middle, high) if found.exact.sum() == 8 else (low, middle)
        counts.add(found.complex_count)
    assert counts == {7, 8}


def test_near_may_be_normalised_to_another_band():
    truth, scrambled = hidden(TRIPLETS, 9)
    scale = np.r_[1, np.full(9, 0.5**0.5), 1]
    offsets = np.diag(np.r_[0, np.ones(9), 0]) * 2 * 1e6 / 4e7
    wider = CouplingMatrix(truth.values * np.outer(scale, scale) + offsets, 1e9 + 1e6, 4e7)
    assert solved(scrambled, TRIPLETS, near=wider).merits[0].distance < 1e-3


def test_equal_qs_and_slopes_keep_the_response():
    truth, _ = hidden("inline+1-3,4-6", 6)
    found = solved(replace(truth, unloaded_q=2000, slope=0.01 * truth.values), "inline+1-3,4-6")
    assert len(found.matrices) == 2 and found.notes[-1].code == "dispersion-rotated"


def test_unequal_qs_are_mixed_and_the_error_is_told():
    lossy = replace(hidden("inline+1-3,4-6", 6)[0], unloaded_q=np.linspace(1000, 4000, 6))
    found = solve_topology(lossy, "inline+1-3,4-6", near=lossy)
    own, other = found.matrices
    assert np.allclose(own.unloaded_q, lossy.unloaded_q)
    assert (1 / other.unloaded_q).sum() == pytest.approx((1 / lossy.unloaded_q).sum())
    change = abs(other.response(FREQUENCY) - lossy.response(FREQUENCY)).max()
    assert float(found.notes[-1].split("up to ")[1].split(". ")[0]) == pytest.approx(change, rel=0.2)


@pytest.mark.parametrize("routes, lost", [(1, 0), (3, 1)])
def test_a_lost_path_is_retried_and_else_reported(monkeypatch, routes, lost):
    matrix, route, calls = hidden(BOX6, 6)[1], homotopy._track_arc, []

    def losing(*arguments):
        ends = route(*arguments)
        calls.append(ends)
        if len(calls) <= routes:
            ends.left[abs(ends.rotations[:, 1, 1]).argmax()] = 0.5
        return ends

    monkeypatch.setattr(homotopy, "_track_arc", losing)
    found = solve_topology(matrix, BOX6)
    assert (found.lost_paths, found.passed, len(calls)) == (lost, not lost, 2 + lost)
    assert found.certainty == ("incomplete" if lost else "stopping rule")


def test_a_noisy_matrix_gives_every_solution_that_nearly_fits():
    noise = np.random.default_rng(0).normal(scale=1e-4, size=(11, 11))
    found = real_solutions(chebyshev(9, 1.3, 1.8, -2).values + noise + noise.T, TRIPLETS, tolerance=0.01)
    assert len(found.matrices) == 6 and not found.exact.any() and found.misfits.max() < 2e-3


def test_design_holds_the_other_solutions():
    first = design(order=6, return_loss=22, zeros_at=[1.3, 1.8], topology=BOX6, unloaded_q=900, **BAND)
    assert len(first.alternatives) == 3 and "4 real matrices" in first.notes[0]
    for other in first.alternatives:
        assert np.allclose(abs(other.response(FREQUENCY)), abs(first.response(FREQUENCY)))
    assert chebyshev(6, 1.3, 1.8).alternatives == chebyshev(6, 1.3, 1.8).notes == ()
    with pytest.raises(InputError, match="no real solution"):
        design(order=6, return_loss=22, zeros_at=[1j, -1j], topology="inline+1-3,4-6", **BAND)


def chain(*couplings):
    return CouplingMatrix(np.diag(couplings, 1) + np.diag(couplings, -1), **BAND)


@pytest.mark.parametrize(
    "change, message",
    [
        ({"limit": 0}, "limit is 0"),
        ({"limit": np.nan}, "limit is nan"),
        ({"time_limit": -1}, "time limit"),
        ({"time_limit": np.nan}, "time limit"),
        ({"near": chain(1, 1)}, "1 resonators"),
        ({"matrix": np.eye(5)}, "not a coupling matrix"),
        ({"matrix": chain(0, 0, 0, 0)}, "largest value is 0"),
        ({"matrix": chain(1, 1, 0, 1)}, "nothing couples"),
        (
            {
                "matrix": CouplingMatrix([[0, 1, 0, 0], [1, 0, 0, 1], [0] * 4, [0, 1, 0, 0]], **BAND),
                "to": "inline",
            },
            "neither port",
        ),
        ({"matrix": chain(*[1] * 32)}, "limit is 30"),
    ],
)
def test_bad_input_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        solve_topology(**{"matrix": chain(1, 1, 1, 1), "to": "inline+1-3"} | change)


def test_the_time_limit_covers_ranking(monkeypatch):
    clock = SimpleNamespace(monotonic=lambda: 0.0)
    monkeypatch.setattr(search, "time", clock)

    def run_out(done, total):
        if (done, total) == (40, factorial(5)):
            clock.monotonic = lambda: 2.0

    given = design(order=11, return_loss=20, zeros_at=[-2, -1.4, 1.3, 1.7, 2.5], **BAND)
    found = solve_topology(given, "inline+1-3,3-5,5-7,7-9,9-11", time_limit=1, progress=run_out)
    assert (len(found.matrices), found.complex_count, found.certainty) == (40, 40, "incomplete")
    assert not found.passed


def test_the_time_limit_covers_descents():
    given = design(order=20, return_loss=20, zeros_at=[-2, 1.5], **BAND)
    assert real_solutions(given.values, "inline+1-3,1-4,2-4", budget=search.Budget.of(1e-9)).record.cut_short
