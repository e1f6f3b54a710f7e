"""Reading, writing and measuring topologies."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from synth.coupling.topology import NAMES, Topology
from synth.data.errors import InputError


def test_the_mask_holds_the_couplings_and_the_resonators_offsets():
    expected = [[0, 1, 0, 0, 0], [1, 1, 1, 1, 0], [0, 1, 1, 1, 0], [0, 1, 1, 1, 1], [0, 0, 0, 1, 0]]
    assert np.array_equal(Topology.parse("inline+1-3", 3).allowed, expected)


@pytest.mark.parametrize(
    "spec",
    ["Inline + 3-1", "inline+1–3,", "s-1 1-2 2-3 3-l 1 - 3", "L-3,3-2;2-1,1-S,1-3,1-3", "inline+01-03"],
)
def test_spellings_of_one_topology_are_equal(spec):
    assert {Topology.parse(spec, 3)} == {Topology.parse("inline+1-3", 3)}


@pytest.mark.parametrize("order", [1, 2, 5, 6])
@pytest.mark.parametrize("name", NAMES)
def test_names_are_kept(name, order):
    assert str(Topology.parse(name, order)) == name


@pytest.mark.parametrize("name", ["folded", "arrow", "transversal"])
def test_canonical_forms_have_as_many_entries_as_a_response_has_parameters(name):
    assert np.triu(Topology.parse(name, 7).allowed).sum() == 3 * 7 + 1


@pytest.mark.parametrize("spec, order", [("inline+2-9,3-8,4-7,3-9,4-8,5-7", 10), ("inline+2-5,3-5", 6)])
def test_the_folded_form_holds_real_folded_filters(spec, order):
    assert Topology.parse(spec, order).within(Topology.parse("folded", order))


@pytest.mark.parametrize(
    "spec, order, zeros",
    [
        ("inline", 5, 0),
        ("inline+1-3,4-6,7-9", 9, 3),
        ("inline+1-4", 4, 2),
        ("folded", 6, 6),
        ("S-1,1-2,1-3,2-4,3-4,4-L", 4, 1),
    ],
)
def test_shortest_path_rule(spec, order, zeros):
    assert Topology.parse(spec, order).most_zeros == zeros


@given(st.integers(1, 9), st.integers(0, 2**32))
def test_text_and_mask_round_trip(order, seed):
    rng = np.random.default_rng(seed)
    mask = rng.random((order + 2, order + 2)) < 0.15
    path = rng.permutation(order + 2)
    mask[path[:-1], path[1:]] = True
    topology = Topology.from_mask(mask)
    assert Topology.parse(str(topology), order) == topology == Topology.from_mask(topology.allowed)


@pytest.mark.parametrize(
    "spec, order, message",
    [
        ("", 4, "empty"),
        ("fold", 4, "neither a topology nor a coupling"),
        ("inline+1-2-3", 4, "neither a topology nor a coupling"),
        ("inline+1-7", 4, "resonator 7"),
        ("inline+0-2", 4, "The source is S"),
        ("inline+2-2", 4, "itself"),
        ("1-3", 4, "no path"),
        ("S-1,1-2,2-L", 4, "resonator 3, 4"),
        ("folded", 0, "order is 0"),
        (Topology.parse("inline", 3), 4, "3 resonators"),
    ],
)
def test_impossible_topologies_are_refused(spec, order, message):
    with pytest.raises(InputError, match=message):
        Topology.parse(spec, order)
