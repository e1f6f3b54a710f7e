"""The lattice's sections, against closed forms and SciPy's filters."""

from fractions import Fraction

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

import synth
from synth.lattices.result import coefficients_of, transfer_of
from synth.lattices.structure import Coefficients, response_check, structure_checks
from synth.lattices.transfer import exact_roots

NOISE = np.random.default_rng(0).normal(size=700)
POLES = signal.butter(16, 0.1, output="zpk")[1]


def sample_by_sample(lattice, samples):
    """The recursion that lattice.json describes."""
    state, output = np.zeros(lattice.delays, complex), []
    for sample in samples:
        forward = [sample]
        for section, held in zip(lattice.sections, state, strict=True):
            forward.append(section[1, 0] * forward[-1] + section[1, 2] * held)
        output.append(lattice.gain * forward[-1])
        back = lattice.load * forward[-1]
        for k in reversed(range(lattice.delays)):
            back, _, state[k] = lattice.sections[k] @ [forward[k], back, state[k]]
    return np.array(output), state


@pytest.mark.parametrize(
    ("zeros", "bound", "reflection", "load", "gain"),
    [
        ([0], 2.5, 0.872842, -0.572842, 2.049165),  # Σ11 = −k
        ([], 2.5, 0.872842, -0.572842, 2.049165),
        ([-1], 5, 15 / 16, 0.6, -4),  # Σ11 = r/(1 + r), with r = 15
        ([0.25], 2, 0.803137, -0.516435, 1.712653),
        ([3], 5, 0.708473, -0.484429, -4.374153),
    ],
)
def test_first_order_reference_values(zeros, bound, reflection, load, gain):
    peak = max(abs(np.prod(z - np.array(zeros)) / (z - 0.5)) for z in (1, -1))
    found = synth.lattice(zeros=zeros, poles=[0.5], headroom=bound / peak)
    assert (found.sections[0, 0, 0], found.load, found.gain) == pytest.approx(
        (reflection, load, gain), abs=1e-6
    )


@pytest.mark.parametrize(
    ("sos", "order"),
    [
        (signal.ellip(24, 0.5, 60, 0.05, output="sos"), 24),
        (signal.ellip(7, 0.5, 60, 0.3, output="sos"), 7),
        (signal.butter(24, 0.002, output="sos"), 24),
        (signal.butter(23, 0.6, "high", output="sos"), 23),
        (signal.cheby1(12, 1, [0.3, 0.302], "band", output="sos"), 24),
        (signal.cheby2(6, 70, [0.2, 0.5], "stop", output="sos"), 12),
        (signal.tf2sos(signal.firwin(24, 0.27), 1), 23),
        (signal.zpk2sos(1 / POLES.conj(), POLES, abs(POLES).prod()), 16),
        ([[0, 0, 1, 1, 0, 0]] * 2, 4),
        ([[-2, 0, 0, 1, 0, 0]], 0),
    ],
)
def test_filters_as_sosfilt_does(sos, order):
    found = synth.lattice(sos=sos)
    wanted = signal.sosfilt(np.array(sos, float), NOISE)
    assert (found.delays, found.real, found.passed) == (order, True, True)
    assert abs(found.filter(NOISE) - wanted).max() < 1e-10
    assert abs(sample_by_sample(found, NOISE[:150])[0] - wanted[:150]).max() < 1e-10


def test_a_deep_stop_band_keeps_its_relative_accuracy():
    frequency = np.array([0.2, 0.3, 0.45])
    wanted = (1 + (np.tan(np.pi * frequency) / np.tan(np.pi * 0.05)) ** 40) ** -0.5
    found = synth.lattice(sos=signal.butter(20, 0.1, output="sos"))
    assert abs(found.response(frequency)) == pytest.approx(wanted, rel=1e-9, abs=0)


def test_an_all_pole_filter_gets_plain_lattice_sections():
    found = synth.lattice(denominator=[1, -1.2, 0.8, -0.2])
    assert not found.sections[:, [0, 2, 2], [1, 0, 2]].any()


def polar(radii):
    return st.builds(lambda radius, turn: radius * np.exp(0.1j * turn), radii, st.integers(-31, 31))


@given(
    st.lists(polar(st.sampled_from([0, 0.3, 0.8, 0.99])), min_size=1, max_size=6),
    st.lists(polar(st.sampled_from([0, 0.5, 1 - 1e-12, 1, 1 + 1e-9, 1.25, 1e6])), max_size=6),
)
def test_any_complex_filter(poles, zeros):
    zeros = zeros[: len(poles)]
    found = synth.lattice(zeros=zeros, poles=poles, gain=0.6 - 0.8j)
    wanted = (0.6 - 0.8j) * NOISE
    for k, pole in enumerate(poles):
        wanted = signal.lfilter([1, -zeros[k]] if k < len(zeros) else [0, 1], [1, -pole], wanted)
    assert found.passed
    assert found.delays == len(poles) - min(zeros.count(0), poles.count(0))
    assert abs(found.filter(NOISE) - wanted).max() < 1e-10 * abs(wanted).max()


def test_every_form_gives_the_same_filter():
    zeros, poles, gain = signal.ellip(5, 1, 40, 2e4, analog=True, output="zpk")
    digital = signal.bilinear_zpk(zeros, poles, gain, 48e3)
    b, a = signal.zpk2tf(*digital)
    forms = [
        {"zeros": zeros, "poles": poles, "gain": gain, "analog": True},
        dict(zip(("zeros", "poles", "gain"), digital, strict=True)),
        {"numerator": 3 * b, "denominator": 3 * a},
        {"sos": signal.zpk2sos(*digital)},
    ]
    frequency, wanted = signal.freqz_zpk(*digital, fs=48e3)
    for form in forms:
        assert abs(synth.lattice(**form, sample_rate=48e3).response(frequency) - wanted).max() < 1e-10


def test_a_common_factor_costs_no_delay():
    found = synth.lattice(numerator=np.convolve([1, 1], [1, -0.25]), denominator=np.poly([0.25, 0.5]))
    assert found.delays == 1


def test_ill_conditioned_coefficients_are_taken_as_exact():
    b, a = signal.butter(8, 0.01)
    at_dc = sum(map(Fraction, b)) / sum(map(Fraction, a))
    assert synth.lattice(numerator=b, denominator=a).response(0)[0] == pytest.approx(float(at_dc), rel=1e-11)


def test_repeated_roots_are_found_in_full():
    assert abs(exact_roots(np.poly([0.5j] * 8)) - 0.5j).max() < 1e-14


def test_the_graph_has_a_delay_for_each_pole_and_in_each_loop():
    flow = synth.lattice(sos=signal.ellip(5, 1, 40, 0.3, output="sos")).signal_flow()
    delays = [(start, end) for start, end, delay in flow.edges(data="delay") if delay]
    assert len(delays) == 5 and not nx.is_directed_acyclic_graph(flow)
    flow.remove_edges_from(delays)
    assert nx.is_directed_acyclic_graph(flow)


def test_each_check_can_fail():
    found = synth.lattice(sos=signal.butter(3, 0.3, output="sos"))
    sections = found.sections.copy()
    sections[0, 1, 1] = 0.1
    assert not any(check.passed for check in structure_checks(Coefficients(sections, 0.5, 1), 2))
    assert not response_check(
        coefficients_of(found)._replace(load=0.999 * found.load), transfer_of(found)
    ).passed


@given(st.lists(st.sampled_from([0, 1, 7, 63, 64, 65, 200]), max_size=5), st.booleans())
def test_blocks_keep_the_state(sizes, turned):
    found = synth.lattice(zeros=[-1, 2], poles=[0.9j, -0.9j, 0.7j if turned else 0.7])
    stream = found.stream()
    output = np.concatenate(
        [stream.filter(block) for block in np.split(NOISE[:300], np.cumsum(sizes, dtype=int))]
    )
    wanted, state = sample_by_sample(found, NOISE[:300])
    assert np.iscomplexobj(output) == turned
    assert abs(output - wanted).max() < 1e-12 and abs(stream.state - state).max() < 1e-12


def test_long_signals_that_turn_from_complex_to_real():
    sos = signal.ellip(6, 1, 50, 0.001, output="sos")
    samples = np.random.default_rng(1).normal(size=100_003)
    stream = synth.lattice(sos=sos).stream()
    output = np.r_[stream.filter(1j * samples[:999]), stream.filter(samples[999:])]
    assert abs(output - signal.sosfilt(sos, np.r_[1j * samples[:999], samples[999:]])).max() < 1e-10


def test_a_refused_block_leaves_the_state_alone():
    stream = synth.lattice(poles=[0.5]).stream()
    stream.filter([1])
    with pytest.raises(synth.InputError, match="not numbers"):
        stream.filter([1, np.nan])
    assert stream.filter([0, 0]) == pytest.approx([1, 0.5])


def test_rounding_beside_the_other_structures():
    sos = signal.ellip(8, 0.5, 60, 0.02, output="sos")
    found = synth.lattice(sos=sos)
    coarse, fine = found.rounded(16), found.rounded(40)
    assert not coarse["direct form"].stable and coarse["lattice"].stable
    assert 1e-4 < coarse["lattice"].error < coarse["biquads"].error / 5
    assert max(fine["lattice"].error, fine["biquads"].error) < 1e-7


def test_rounded_biquad_against_one_rounded_here():
    rounded = synth.lattice(numerator=[0.5, 0.65, 0.2], denominator=[1, -1.23, 0.57]).rounded(6)
    wanted = signal.freqz(0.5 * np.array([16, 21, 6]), [16, -20, 9], rounded["biquads"].frequency, fs=1)[1]
    for name in ("biquads", "direct form"):
        assert rounded[name].response == pytest.approx(wanted)
        assert rounded[name].pole_radius == pytest.approx(0.75)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"poles": [1.02j, -1.02j]}, r"0\.25 cycles per sample lies 0\.02 outside"),
        ({"denominator": [1, -1]}, "on the unit circle"),
        ({"zeros": [2], "poles": [2]}, "not stable"),
        ({"poles": [5 + 2e3j * np.pi], "analog": True, "sample_rate": 1e4}, "1 kHz has a real part of 5"),
        ({"poles": [-1], "analog": True}, "sample rate"),
        ({"zeros": [1, 2], "poles": [0]}, "not causal"),
        ({"sos": [[1, 2, 1, 0, 1, 0]]}, "a0"),
        ({"sos": [[1, 2, 1, 1, 0]]}, "shape"),
        ({"sos": np.zeros((0, 6))}, "shape"),
        ({"numerator": [0, 0]}, "nothing passes"),
        ({"numerator": [1, np.nan]}, "finite"),
        ({"numerator": [1e300, 1e-300]}, "out of range"),
        ({"numerator": "text"}, "numbers"),
        ({"numerator": np.ones(102)}, "maximum of 100"),
        ({"poles": [0.5], "gain": 0}, "gain is 0"),
        ({"poles": [0.5], "gain": 1e200}, "out of range"),
        ({"poles": [0.5], "headroom": 1}, "headroom"),
        ({"poles": [0.5], "sample_rate": np.nan}, "sample rate"),
        ({"poles": [0.5], "order": 3}, "only to a sweep"),
        ({"poles": [0.5], "numerator": [1]}, "more than one way"),
        ({}, "no filter"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(synth.InputError, match=message):
        synth.lattice(**arguments)
