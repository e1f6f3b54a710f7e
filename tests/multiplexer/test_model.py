"""The model of a multiplexer, against scikit-rf and against differences."""

from dataclasses import replace

import numpy as np
import pytest
import skrf
from hypothesis import given, settings
from hypothesis import strategies as st
from multiplexer.simulated import simulate

from synth import Sweep
from synth.multiplexer.admission import admit
from synth.multiplexer.interconnection import waves
from synth.multiplexer.junction import LosslessJunction
from synth.multiplexer.measurements import gather
from synth.multiplexer.model import Evaluation
from synth.multiplexer.plan import plan_channels
from synth.multiplexer.starts import first_state, recentred


def random_state(seed, degree):
    case, random = simulate(3), np.random.default_rng(seed)
    plans = plan_channels([2, 3, 4], target=None, **case.hints)
    layout, samples = admit(gather(case.sweep, 1), plans)
    state = first_state(layout, case.filters, samples, None)
    junction = state.junction.with_terms(random.normal(size=(degree + 1, 10)))
    arms = random.uniform(0, 0.3, state.arms.shape)
    return replace(state, junction=junction, arms=arms), samples.thinned(layout.bands, 10)


def test_filters_on_a_junction_are_joined_as_scikit_rf_joins_them():
    case = simulate(3, kind="manifold")
    frequency = case.junction.frequency[::50]
    junction, filters = case.junction.s[::50], [x.response(frequency) for x in case.filters]
    whole = Sweep(frequency, junction).to_network()
    for port, s in enumerate(filters, 1):
        whole = skrf.network.connect(whole, port, Sweep(frequency, s).to_network(), 1)
    assert abs(waves(junction, filters).s - whole.s).max() < 1e-10


def test_the_jacobian_agrees_with_differences():
    state, samples = random_state(0, 2)
    state = state.in_layout(replace(state.layout, imperfect=True))
    x, jacobian = state.pack(), Evaluation(state, samples).jacobian()
    for row, step in zip(jacobian, 1e-6 * np.eye(len(x)), strict=True):
        ahead, behind = (Evaluation(state.unpack(x + way * step), samples).residual for way in (1, -1))
        assert abs((ahead - behind) / 2e-6 - row).max() < 1e-6 * max(abs(row).max(), 1)


@given(st.integers(0, 1000), st.integers(0, 4), st.integers(3, 9))
def test_a_junction_is_lossless_and_reciprocal_whatever_its_terms(seed, degree, ports):
    terms = np.random.default_rng(seed).normal(0, 3, (degree + 1, ports * (ports + 1) // 2))
    s = LosslessJunction.constant(2 / ports - np.eye(ports)).with_terms(terms).solve(np.linspace(-1, 1, 5))[0]
    assert abs(s - s.mT).max() < 1e-12
    assert abs(s @ s.conj().mT - np.eye(ports)).max() < 1e-12


@settings(max_examples=8)
@given(st.integers(0, 1000))
def test_recentring_keeps_the_response(seed):
    state, samples = random_state(seed, 0)
    assert Evaluation(recentred(state), samples).model == pytest.approx(Evaluation(state, samples).model)
