"""Rotations keep the response and reach the form."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from synth.coupling.rotations import CLOSED_FORMS, distance, normalise_signs, rotate_to, to_folded
from synth.coupling.similarity import Entries, random_rotations, transform
from synth.coupling.topology import Topology


def port_block(values):
    ports = np.r_[1, np.zeros(len(values) - 2), 1]
    a = np.linspace(-2, 2, 9)[:, None, None] * np.diag(1 - ports) + values - 1j * np.diag(ports)
    return np.linalg.inv(a)[:, [0, -1]][:, :, [0, -1]]


def hidden(spec, order, seed=0):
    """A matrix of a topology, and the same behind a random rotation."""
    rng = np.random.default_rng(seed)
    upper = np.triu(rng.uniform(0.4, 0.9, (order + 2,) * 2) * Topology.parse(spec, order).allowed, 1)
    values = upper + upper.T + np.diag(np.r_[0, rng.uniform(-0.3, 0.3, order), 0])
    return values, transform(values, random_rotations(1, order, rng)[0])


@pytest.mark.parametrize("name", CLOSED_FORMS)
@given(order=st.integers(1, 12), loss=st.sampled_from([0, 0.03j]), seed=st.integers(0, 2**32))
def test_closed_forms_keep_the_response(name, order, loss, seed):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(order + 2,) * 2)
    values = values + values.T - loss * np.diag(np.r_[0, rng.random(order), 0])
    values[0, 0] = values[-1, -1] = 0
    rotated = rotate_to(values, name)
    assert not rotated[~Topology.parse(name, order).allowed].any()
    assert np.allclose(port_block(rotated), port_block(values), atol=1e-9)


@pytest.mark.parametrize(
    "spec, order", [("folded", 7), ("arrow", 6), ("inline", 12), ("inline+2-5,3-5", 6), ("inline+1-3", 6)]
)
def test_a_unique_solution_comes_back(spec, order):
    values, scrambled = hidden(spec, order)
    assert np.allclose(normalise_signs(rotate_to(scrambled, spec)), values, atol=1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_near_picks_the_solution(seed):
    values, scrambled = hidden("inline+1-3,4-6,7-9", 9, seed)
    assert np.allclose(rotate_to(scrambled, "inline+1-3,4-6,7-9", near=values * 1.01), values, atol=1e-9)


def test_what_does_not_fit_is_left_in_place():
    values, _ = hidden("inline+1-4", 4)
    rotated = rotate_to(values, "inline")
    assert abs(rotated[~Topology.parse("inline", 4).allowed]).max() > 0.05
    assert np.allclose(port_block(rotated), port_block(values))


def test_an_uncoupled_resonator_can_be_folded():
    values = np.zeros((5, 5))
    values[0, 2] = values[2, 0] = values[2, 4] = values[4, 2] = 1
    values[1, 1], values[3, 3] = 0.3, 0.7
    assert np.allclose(port_block(to_folded(values)), port_block(values))


@pytest.mark.parametrize("spec", ["inline+1-4", "S-1,1-2,1-3,2-4,3-4,4-L", "transversal"])
@given(signs=st.lists(st.sampled_from([-1, 1]), min_size=6, max_size=6))
def test_signs_of_nodes_do_not_matter(spec, signs):
    values, _ = hidden(spec, 4)
    flipped = values * np.outer(signs, signs)
    assert np.array_equal(normalise_signs(flipped), values)
    assert distance(flipped, values) == 0
    assert np.allclose(port_block(normalise_signs(flipped, keep_load=True)), port_block(flipped))


def test_the_jacobian_matches_differences():
    _, values = hidden("folded", 5)
    entries = Entries(np.ones((7, 7), bool))
    steps = 1e-6 * np.eye(entries.angles)
    differences = (
        entries.of(transform(values, entries.cayley(steps)) - transform(values, entries.cayley(-steps)))
        / 2e-6
    )
    assert np.allclose(entries.jacobian(values), differences.T, atol=1e-8)
