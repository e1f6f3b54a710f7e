"""`deembed` when it is told nothing, and when the multiplexer has faults that it is not told of."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from multiplexer.simulated import (
    BW,
    FAULTS,
    any_multiplexer,
    deviations,
    simulate,
    two_port_sweeps,
    with_noise,
    worst_error,
)
from support import real_data

import synth
from synth import InputError, Sweep, deembed
from synth.data.arrays import decibels
from synth.data.findings import Call
from synth.multiplexer.example import example_diplexer
from synth.multiplexer.inputs import gather
from synth.multiplexer.model import waves
from synth.multiplexer.survey import survey

FIVE = [{"order": 5, "topology": "inline"}] * 2


def failed(result):
    return {check.name: check.advice for check in result.checks if not check.passed}


def measured(case, junction=None, filters=None, noise=1e-4):
    """The sweep of a case with another junction or other filters, and without cables."""
    frequency = case.sweep.frequency
    responses = [x.response(frequency) for x in filters or case.filters]
    s = waves(case.junction.s if junction is None else junction, responses).s
    return Sweep(frequency, with_noise(s, noise, np.random.default_rng(0)))


def test_the_common_port_the_bands_and_the_orders_are_found():
    shapes = [{"order": 3, "topology": "inline"}, {"order": 6, "topology": "inline+2-5", "zeros_at": [-3, 3]}]
    case, order = simulate(shapes=shapes), [1, 2, 0]
    result = deembed(Sweep(case.sweep.frequency, case.sweep.s[:, order][:, :, order]))
    assert result.passed and result.common_port == 3
    assert result.notes[0].values["orders"] == [3, 6]
    for channel, true in zip(result.channels, case.filters, strict=True):
        assert channel.matrix.f0 == pytest.approx(true.f0, abs=BW / 10)
        assert channel.matrix.bw == pytest.approx(BW, rel=0.15)
        found, wanted = (x.bw * x.values[1, 2] for x in (channel.matrix, true))
        assert found == pytest.approx(wanted, rel=3e-3)


@settings(max_examples=10)
@given(st.integers(0, 1000), st.integers(3, 9), st.integers(1, 2))
def test_the_survey_of_two_port_sweeps_is_within_one_resonator(seed, order, common):
    case = simulate(seed=seed, shapes=[{"order": order, "topology": "inline"}] * 2, offsets=0.05)
    way = slice(None, None, 1 if common == 1 else -1)
    measurements = gather([replace(x, s=x.s[:, way, way]) for x in two_port_sweeps(case.sweep)], None)
    assert measurements.sweep_ports[0].index(0) == common - 1
    assert all(abs(survey(measurements, channel).order - order) <= 1 for channel in (1, 2))


@pytest.mark.parametrize(("seed", "faults"), [(1003, FAULTS[1:]), (1012, ())], ids=["too few", "too many"])
def test_a_wrong_count_is_corrected(seed, faults):
    case = any_multiplexer(seed, faults)
    result = deembed(case.sweep)
    assert result.passed and [x.matrix.order for x in result.channels] == case.hints["order"]


def test_too_low_an_order_cannot_hide_in_a_band_that_is_found_for_it(monkeypatch):
    monkeypatch.setattr("synth.multiplexer.analysis.ATTEMPTS", 2)  # A wrong order would use all the starts.
    found = deembed(example_diplexer(), order=[4, 3], topology="inline")
    [failed] = [check for check in found.checks if not check.passed]
    assert failed.name == "missing resonators" and failed.advice.cures == (Call(order=[4, 4]),)


def test_a_spare_resonator_cannot_hide_uncoupled_in_the_folded_form():
    case = simulate()
    result = deembed(case.sweep, order=[5, 4])
    assert failed(result)["spare resonators"].cures == (Call(order=[4, 4]),)


@pytest.mark.parametrize(
    "s", [(np.ones((3, 3)) - np.eye(3)) / 2, -1j * np.sqrt(0.5) * (np.eye(3)[0][:, None] != np.eye(3)[0])]
)
def test_a_resistive_splitter_and_a_wilkinson_divider_are_junctions(s):
    case = simulate()
    result = deembed(measured(case, np.tile(s, (len(case.sweep.frequency), 1, 1))), **case.hints)
    assert result.passed and "lossy-junction" in [note.code for note in result.notes]
    assert worst_error(result, case.filters) < 2e-3
    assert np.linalg.norm(result.to_network().s, 2, axis=(1, 2)).max() <= 1


@pytest.mark.parametrize(
    ("faults", "known"), [(["stray"], False), (["crosstalk"], True), (FAULTS[1:], False)]
)
def test_errors_allow_for_what_was_not_declared(faults, known):
    case = simulate(shapes=FIVE, faults=faults, seed=1)
    result = deembed(case.sweep, junction=case.junction if known else None, **case.hints)
    scores = abs(deviations(result, case.filters))
    assert result.passed and scores.max() < 3 and np.mean(scores < 1.96) >= 0.9
    assert all(channel.matrix.uncertainty[2, 2] < 0.05 for channel in result.channels)


def test_leakage_is_fitted_where_only_the_stop_band_shows_it():
    case, leak = simulate(shapes=FIVE), 6e-4 * (np.eye(7, k=6) + np.eye(7, k=-6))
    sweep = measured(case, filters=[replace(x, values=x.values + leak) for x in case.filters], noise=1e-6)
    result = deembed(sweep, **case.hints)
    assert result.passed
    for channel in result.channels:
        assert abs(channel.matrix.values[0, -1] - 6e-4) < channel.matrix.uncertainty[0, -1] < 3e-4
        frequency = sweep.frequency[abs(channel.matrix.band.lowpass(sweep.frequency)) <= 3]
        model, data = (
            x[:, channel.port - 1, 0]
            for x in (result.response(frequency), sweep.s[np.isin(sweep.frequency, frequency)])
        )
        assert np.percentile(abs(decibels(model) - decibels(data)), 90) < 0.3


def test_zeros_that_the_topology_lacks_fail_in_decibels_and_the_folded_form_is_advised():
    shapes = [{"order": 6, "topology": "inline+1-6,2-5", "zeros_at": [-2.4, -2.9, 2.4, 2.9]}, FIVE[0]]
    case = simulate(shapes=shapes, noise=1e-6, offsets=0.02)
    hints = case.hints | {"topology": "inline"}
    [cure] = failed(deembed(case.sweep, **hints, limit=0.05))["stop band against data"].cures
    assert cure == Call(topology=None)


def test_a_delay_that_no_cable_has_fails():
    case = simulate()
    early = np.exp(2j * np.pi * np.outer(case.sweep.frequency, [0, 0, 40e-9]))
    sweep = replace(case.sweep, s=case.sweep.s * early[:, :, None] * early[:, None])
    assert failed(deembed(sweep, target=case.targets))["port terms"].values["port"] == 3


def test_refusals_have_only_cures_that_can_work():
    case = simulate()
    with pytest.raises(InputError, match="no passband") as swapped:
        deembed(case.sweep, f0=case.hints["f0"][::-1])
    assert swapped.value.finding.cures == (Call(f0=None, bw=None, common_port=None),)
    with pytest.raises(InputError, match="still transmits at an end") as cut:
        deembed(Sweep(case.sweep.frequency[300:], case.sweep.s[300:]))
    assert cut.value.finding.cures == (Call("fit"),)


def test_the_measured_triplexer_fails_with_its_causes():
    result = deembed(synth.read(real_data("formats/agilent_e5071b.s4p")))
    assert result.common_port == 1 and not result.passed
    assert [x.matrix.f0 for x in result.channels] == pytest.approx([1.18e9, 1.89e9, 2.77e9], rel=0.03)
    assert "channels-too-wide" in [advice.code for advice in failed(result).values()]
    dips = {x.values["port"]: x.values["place"] for x in result.notes if x.code == "resonance-outside-bands"}
    assert dips == pytest.approx({1: 3.86e9, 3: 1.49e9}, rel=0.01)


def test_a_sweep_at_0_hz_alone_is_refused():
    with pytest.raises(synth.InputError, match="above 0 Hz"):
        synth.deembed(synth.Sweep([0.0], np.full((1, 3, 3), 0.3)))
