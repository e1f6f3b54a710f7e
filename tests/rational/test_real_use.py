"""What a model must get right in a user's deck: its bias, its direction, and what its verdict says."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from rational.networks import line, measured, random_model

import synth
from synth import Sweep, fit
from synth.views.sweep import touchstone

FREQUENCY = np.linspace(0, 3e9, 61)
WIDE = np.r_[0, np.geomspace(1, 1e14, 1500)]


def noise(shape, level, seed=0):
    return np.random.default_rng(seed).normal(size=(*shape, 2)) @ [1, 1j] * level / np.sqrt(2)


def series(admittance, level=1e-3):
    """An element between two ports, with noise at every frequency but 0 Hz."""
    s = (np.eye(2) + 100 * admittance[:, None, None] * (1 - np.eye(2))) / (
        1 + 100 * admittance[:, None, None]
    )
    return Sweep(FREQUENCY, s + noise(s.shape, level) * (FREQUENCY > 0)[:, None, None])


def chain(ports):
    """Lossy coils in a row, with a port and a capacitor at each node."""
    s, steps, one = 2j * np.pi * FREQUENCY[:, None, None], np.diff(np.eye(ports), axis=0), np.eye(ports)
    y = steps.T @ steps / (0.5 + s * 5e-10) + s * 2e-13 * one
    return Sweep(FREQUENCY, 2 * np.linalg.inv(one + 50 * y) - one)


def largest_gain(model):
    return np.linalg.norm(model.response(WIDE), 2, axis=(1, 2)).max()


@pytest.mark.parametrize(
    "options",
    [{}, {"passive": True}, {"passive": True, "order": 3}, {"method": "kalman"}, {"weights": "relative"}],
    ids=str,
)
def test_a_capacitor_blocks_and_a_coil_has_its_resistance(options):
    s = 2j * np.pi * FREQUENCY
    block, coil = (fit(series(y), **options) for y in (s * 1e-11, 1 / (0.5 + s * 1e-8)))
    assert block.response(0)[0] == pytest.approx(np.eye(2), abs=1e-12)
    assert 100 / coil.response(0)[0, 1, 0] - 100 == pytest.approx(0.5, abs=1e-9)
    for model in (block, coil):
        assert model.passed
        assert model.order == options.get("order", model.order)
        assert not options.get("passive") or (largest_gain(model) <= 1 + 1e-9 and model.rms < 2e-3)


@pytest.mark.parametrize("passive", [False, True])
def test_a_capacitor_that_shows_only_at_dc_still_blocks(passive):
    model = fit(series(2j * np.pi * FREQUENCY * 1e-6), passive=passive)
    assert model.passed
    assert model.response(0)[0] == pytest.approx(np.eye(2), abs=1e-10)
    assert "unresolved-near-dc" in [note.code for note in model.notes]


@settings(max_examples=15)
@given(seed=st.integers(0, 10**6), ports=st.integers(1, 4), gain=st.floats(0.5, 1.2))
def test_a_passive_model_has_the_nearest_passive_dc_point(seed, ports, gain):
    sweep = measured(random_model(seed, ports=ports, order=4, gain=gain), 41, noise=1e-3)
    model = fit(sweep, passive=True, order=4)
    left, gains, right = np.linalg.svd(sweep.s[0].real)
    assert model.response(0)[0] == pytest.approx(left * np.minimum(gains, 1) @ right, abs=1e-9)
    assert model.passive
    assert largest_gain(model) <= 1 + 1e-9


def test_a_weight_of_zero_frees_the_dc_point():
    sweep = measured(random_model(0), 41)
    wrong = Sweep(sweep.frequency, sweep.s * (sweep.frequency > 0)[:, None, None])
    assert fit(wrong, weights="0:0:0").response(0)[0] == pytest.approx(sweep.s[0], abs=1e-9)


def test_many_ports_are_made_passive_with_little_error():
    sweep, steps = chain(8), []
    assert not fit(sweep).passive
    model = fit(sweep, passive=True, progress=lambda done, total: steps.append(done))
    assert model.passive
    assert largest_gain(model) <= 1 + 1e-9
    assert model.rms < 2e-4
    assert model.response(0)[0] == pytest.approx(sweep.s[0], abs=1e-12)
    assert steps


def test_a_passive_fit_that_cannot_succeed_keeps_its_best_and_says_why():
    sweep = chain(6)
    model = fit(Sweep(FREQUENCY[1:], 1.3 * sweep.s[1:]), passive=True)
    assert model.passive
    assert model.checks[0].advice.code == "gain-in-data"
    assert model.rms < 1.1 * 0.3 * np.sqrt(np.mean(abs(sweep.s) ** 2))  # The error of the network itself.


@pytest.fixture(scope="module")
def bandpass():
    frequency = np.linspace(0.98e9, 1.02e9, 101)
    s = 0.99 * synth.design(order=3, return_loss=20, f0=1e9, bw=1e7).response(frequency)
    return Sweep(frequency, s + noise(s.shape, 1e-4))


@pytest.mark.parametrize("passive", [False, True])
@pytest.mark.parametrize("driven, placeholder", [(0, 0), (0, 1), (1, 1e-10)])
def test_one_path_data_gives_a_reciprocal_model(bandpass, driven, placeholder, passive):
    s = np.where(np.arange(2) == driven, bandpass.s, placeholder)
    model = fit(Sweep(bandpass.frequency, s), passive=passive)
    response, far = model.response(bandpass.frequency), 1 - driven
    assert model.passed
    assert model.assumed == ((1, far + 1), (2, far + 1))
    assert response[:, driven, far] == pytest.approx(bandpass.s[:, driven, far], abs=2e-3)
    assert response[45:56, far, far] == pytest.approx(bandpass.s[45:56, far, far], abs=0.05)
    assert not passive or largest_gain(model) <= 1 + 1e-9


def test_an_amplifier_and_a_measured_isolator_stay_one_way():
    through = line(1e-9, 41)
    amplifier = Sweep(through.frequency, through.s * [[0, 0], [10, 0]])
    isolator = Sweep(through.frequency, through.s * [[0, 0], [1, 0]] + [[0, 0], [0, 0.01]])
    for sweep in (amplifier, isolator):
        assert abs(fit(sweep).response(5e8)[0, 0, 1]) < 1e-9


def test_the_verdict_and_the_files_tell_what_was_assumed(cli, bandpass):
    Path("data.s2p").write_text(touchstone(Sweep(bandpass.frequency, bandpass.s * [1, 0])))
    done = cli("fit", "data.s2p", "--passive", "-o", "out", "--json")
    assert (done.status, done.json["assumed"]) == (0, [[1, 2], [2, 2]])
    stored = synth.export(synth.read_model("out/model.json"), "spice")
    for text in (done.json["verdict"], Path("out/model.s2p").read_text(), stored):
        assert "assumes S12, S22" in text


def test_assumed_entries_must_be_entries_of_the_model():
    assert replace(random_model(0), assumed=[[1.0, 2.0]]).assumed == ((1, 2),)
    for entry in ([1, 3], [1.5, 1], ["1", 2], [[1], 2]):
        with pytest.raises(synth.InputError, match="no entry"):
            replace(random_model(0), assumed=[entry])


@pytest.mark.parametrize("loss, passive", [(0.5, True), (1.001, False)])
def test_the_verdict_says_when_a_model_is_not_passive(loss, passive):
    report = synth.save(fit(line(0, 21, loss=loss)), "out")
    assert report.passed
    assert ("All checks passed" in report.verdict, "NOT passive" in report.verdict) == (passive, not passive)


def saw(points, periods, *, lead=0.0):
    """A transversal filter with a delay of so many periods across the sweep."""
    x = np.linspace(-0.5, 0.5, points)
    through = 0.08 * np.sinc(3 * x) * np.exp(-2j * np.pi * x * periods) + lead * np.exp(40j * x)
    return Sweep(
        4e8 + 4e7 * x, (through + noise(x.shape, 1e-4))[:, None, None] + 0.8 / (1 + 1j * x[:, None, None])
    )


@pytest.mark.parametrize("limit", [None, 3e-4])
def test_a_long_delay_gets_the_poles_that_it_needs(limit):
    model = fit(saw(161, 45), limit=limit)
    assert model.passed
    assert model.order > (80 if limit else 20)


def test_a_saw_filter_on_which_growth_stalls_is_fitted():
    frequency = 4e8 + 3e8 * (x := np.linspace(-0.5, 0.5, 801))
    shape, mismatch = np.sinc(4.49 * x), (4e8 - 1.5j * frequency) / (4e8 + 1.5j * frequency)
    through = 0.1 * shape * np.exp(-2j * np.pi * frequency / 3e8 * 40.8)
    reflected = 0.1 * mismatch * (1 - 0.7 * shape**2)
    s = np.array([[reflected, through], [through, reflected]]).T
    model = fit(Sweep(frequency, s + noise(s.shape, 1e-4)))
    assert model.passed
    assert model.order >= 50


def test_a_failed_search_says_how_many_poles_it_tried():
    advice = fit(saw(101, 5, lead=0.05)).checks[0].advice
    assert advice.code in ("more-poles-do-not-help", "out-of-poles", "too-few-points")
    assert advice.values["order"] > 30


@pytest.mark.parametrize("damage, code", [(np.conj, "phase-reversed"), (abs, "no-phase")])
def test_data_that_no_circuit_has_is_named(bandpass, damage, code):
    model = fit(Sweep(bandpass.frequency, damage(bandpass.s)))
    assert code in [finding.code for finding in (model.checks[0].advice, *model.notes)]


@given(seed=st.integers(0, 10**6), order=st.integers(1, 12), spare=st.integers(0, 3))
def test_thiele_is_exact_on_exact_data(seed, order, spare):
    sweep = measured(random_model(seed, order=order), 61, low=1e8 * (seed % 2))
    assert fit(sweep, method="thiele", order=order + spare).rms < 1e-9


def test_thiele_is_exact_where_a_sample_is_real():
    frequency = np.linspace(0.1, 1.9, 19)
    s = 0.1 + 0.5 / (1 + 3j * (frequency - 1 / frequency))
    assert fit(Sweep(frequency, s[:, None, None]), method="thiele", order=2).rms < 1e-12


def test_traces_that_a_table_lacks_are_all_named_as_assumed():
    frequency = np.linspace(1e6, 1e9, 40)
    s = 0.5 / (1 + 1j * frequency / 3e8)
    for names, assumed in [(["S21"], ((1, 1), (1, 2), (2, 2))), (["S11", "S22"], ((1, 2), (2, 1)))]:
        heading = "f(Hz)," + ",".join(f"re({name}),im({name})" for name in names)
        np.savetxt("a.csv", np.column_stack([frequency, *[s.real, s.imag] * len(names)]), header=heading)
        model = synth.fit(synth.read("a.csv"), order=1)
        assert model.assumed == assumed and "taken-as-zero" in [note.code for note in model.notes]
