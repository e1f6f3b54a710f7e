"""Designs from a mask, against closed forms, published matrices and a direct solve of the network."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import cheb1ord, ellipord
from support import follow_advice

import synth
from synth.coupling.approximation import Characteristic
from synth.coupling.line import Cavities, is_line
from synth.coupling.matrix import transmission_zeros
from synth.coupling.synthesis import Prototype
from synth.data.band import Band

BAND = Band(1e9, 2e7)
BASE_STATION = {
    "pass_bands": [(1805e6, 1880e6, 1.5)],
    "stop_bands": [(1710e6, 1785e6, 70), (1920e6, 2100e6, 50)],
    "return_loss": 20,
    "unloaded_q": 3500,
}
SMALL = {"pass_bands": [(990e6, 1010e6, 1)], "stop_bands": [(1020e6, 1100e6, 40)], "return_loss": 20}
SMALL_FLAGS = ["--pass=990MHz:1010MHz:1dB", "--stop=1020MHz:1100MHz:40dB", "--return-loss", 20]
NOTCH = {
    "pass_bands": [(0, 940e6, 1), (960e6, math.inf, 1)],
    "stop_bands": [(948e6, 952e6, 40)],
    "return_loss": 15,
    "unloaded_q": 3500,
}


def losses(matrix, frequency):
    """The insertion loss and the worse return loss in dB, by the manual's formula."""
    lowpass = (frequency / matrix.f0 - matrix.f0 / frequency) * matrix.f0 / matrix.bw
    loss = np.diag([1, *(matrix.f0 / matrix.bw / matrix.unloaded_q), 1])
    inverse = np.linalg.inv(
        lowpass[:, None, None] * np.diag([0, *[1] * matrix.order, 0]) + matrix.values - 1j * loss
    )
    reflected = abs(1 + 2j * inverse[:, [0, -1], [0, -1]]).max(axis=1)
    return -20 * np.log10(abs(2 * inverse[:, -1, 0])), -20 * np.log10(reflected)


def true_margins(matrix, mask, shift=0.0):
    def over(low, high):
        return losses(matrix, np.linspace(low or high / 2, min(high, 2 * low or high), 1500) + shift)

    passes = [(over(low, high), limit) for low, high, limit in mask["pass_bands"]]
    return np.array(
        [
            *(matched.min() - mask["return_loss"] for (_, matched), _ in passes),
            *(limit - through.max() for (through, _), limit in passes),
            *(over(low, high)[0].min() - limit for low, high, limit in mask["stop_bands"]),
        ]
    )


def checked(mask, **more):
    matrix = synth.design(**mask, **more)
    margins = true_margins(matrix, mask)
    assert margins.min() > 0
    assert [x.margin_db for x in matrix.margins] == pytest.approx(margins, abs=0.02)
    return matrix


def symmetric_mask(edge, rejection, return_loss):
    far, low, first, last, high = 0, *BAND.frequency([-edge, -1, 1, edge])
    stops = [(far, low, rejection), (high, math.inf, rejection)]
    return {"pass_bands": [(first, last, 3)], "stop_bands": stops, "return_loss": return_loss}


def ripple(return_loss):
    return -10 * math.log10(1 - 10 ** (-return_loss / 10))


@pytest.mark.parametrize(("edge", "rejection"), [(1.3, 30), (1.6, 60), (3, 45)])
def test_without_zeros_the_order_is_chebyshevs(edge, rejection):
    matrix = checked(symmetric_mask(edge, rejection, 20), max_zeros=0)
    assert matrix.order == cheb1ord(1, edge, ripple(20), rejection, analog=True)[0]
    assert not np.triu(matrix.values, 2).any()


def test_with_every_zero_the_response_is_elliptic():
    mask = symmetric_mask(1.5, 35, 20)
    order = ellipord(1, 1.5, ripple(20), 35, analog=True)[0]
    matched, _, rejected, _ = true_margins(checked(mask, order=order, max_zeros=order), mask)

    def order_for(extra):
        return ellipord(1, 1.5, ripple(20 + matched), 35 + rejected + extra, analog=True)[0]

    assert (order_for(-0.02), order_for(0.02)) == (order, order + 1)


def test_a_very_steep_mask_is_not_given_up_at_low_orders():
    mask = symmetric_mask(1.02, 30, 20)
    assert synth.design(**mask).order <= ellipord(1, 1.02, ripple(20), 30, analog=True)[0] + 2


def test_a_one_sided_mask_is_offered_pass_reject_cavities():
    mask = {"pass_bands": [(146.94e6, 146.94e6, 1.5)], "stop_bands": [(146.34e6, 146.34e6, 70)]}
    mask |= {"return_loss": 18, "unloaded_q": 8000}
    plain = synth.design(**mask)
    (offer,) = (note for note in plain.notes if note.code == "pass-reject")
    cavities = checked(mask, **offer.cures[0].arguments | {"topology": "folded"})
    assert cavities.order < plain.order and cavities.values[0, -1]


def test_a_base_station_filter_in_triplets():
    matrix = checked(BASE_STATION, max_zeros=3, topology="triplets")
    assert (matrix.order, matrix.topology) == (7, "inline+1-3,3-5,5-7")
    assert (matrix.zeros < 1785e6).sum() == 2 and (matrix.zeros > 1920e6).sum() == 1
    lossless = synth.CouplingMatrix(matrix.values, matrix.f0, matrix.bw)
    assert losses(lossless, matrix.zeros)[0].min() > 150
    assert all(other.specification == matrix.specification for other in matrix.alternatives)


def test_two_pass_bands():
    passes = [(1900e6, 1920e6, 2), (1950e6, 1980e6, 2)]
    stops = [(1800e6, 1880e6, 25), (1932e6, 1938e6, 20), (2000e6, 2100e6, 25)]
    matrix = checked(
        {"pass_bands": passes, "stop_bands": stops, "return_loss": 16}, unloaded_q=3000, max_zeros=2
    )
    assert ((matrix.zeros > 1920e6) & (matrix.zeros < 1950e6)).any()


def test_a_band_stop_passes_to_both_ends():
    matrix = checked(NOTCH)
    assert matrix.order <= 4 and abs(matrix.values[0, -1]) == pytest.approx(1)
    assert len(matrix.zeros) == matrix.order and abs(matrix.zeros - 950e6).max() < 2e6


def test_a_band_stop_as_cavities_on_a_line(cli):
    matrix = checked(NOTCH, max_zeros=0, topology="line")
    cavities = Cavities.of(matrix.values)
    assert is_line(matrix.values) and matrix.alternatives
    assert np.sort(matrix.band.frequency(-cavities[0])) == pytest.approx(matrix.zeros)
    synth.save(matrix, "line")
    assert "Cavities, solution 1" in cli("topology", "line/matrix.json", "--to", "line").out


def test_a_published_band_stop():
    """Order 4 and 22 dB, with reflection zeros at ±2.011. Its reference planes lie 90° from ours."""
    published = np.diag([1.5109, 0.9118, -0.7985, 0.9118, 1.5109], 1)
    published[0, 5], published[1, 4] = 1, 1.3363
    published, frequency = published + published.T, BAND.frequency(np.linspace(-4, 4, 81))
    shape = Characteristic(0.0, transmission_zeros(published).real, np.arctan([-2.011, 2.011]))
    gain = np.log(10**2.2 - 1) / 2 - shape.log_size(np.ones(1))[0]
    ours = Prototype.of(replace(shape, log_gain=gain), band_stop=True).folded()
    first, second = (synth.CouplingMatrix(x, BAND.f0, BAND.bw).response(frequency) for x in (ours, published))
    assert abs(first) == pytest.approx(abs(second), abs=3e-3)
    assert ours.diagonal(1) == pytest.approx(abs(published.diagonal(1)), abs=1e-3)


def test_a_guard_keeps_the_mask_while_the_filter_drifts():
    guarded, plain = (synth.design(**SMALL, unloaded_q=3000, guard=guard) for guard in (2e6, 0))
    worst = [np.minimum(*(true_margins(x, SMALL, shift) for shift in (-2e6, 2e6))) for x in (guarded, plain)]
    assert worst[0].min() > 0 > worst[1].min()
    assert [x.margin_db for x in guarded.margins] == pytest.approx(worst[0], abs=0.02)
    assert guarded.specification == plain.specification


@settings(max_examples=6, deadline=None, derandomize=True)
@given(st.floats(1.5, 4), st.floats(1.5, 4), st.floats(20, 45), st.integers(0, 2), st.booleans())
def test_any_design_meets_its_mask(below, above, rejection, zeros, band_stop):
    first, low, inner, outer, high, last = BAND.frequency([-9, -below, -1, 1, above, 9])
    middle, sides = [(inner, outer)], [(first, low), (high, last)]
    passes, stops = (sides, middle) if band_stop else (middle, sides)
    mask = {"pass_bands": [(*x, 2) for x in passes], "stop_bands": [(*x, rejection) for x in stops]}
    checked(mask | {"return_loss": 16}, unloaded_q=20000, max_zeros=zeros)


@pytest.mark.parametrize("outer", [1, 3])
def test_the_gradients_are_those_of_the_losses(outer):
    x, lowpass = np.r_[0.4, -0.8, 0.1, 0.7, [1.1, -1.2, 1.4][:outer]], np.array([-1, 0.3, 1.5, 4])
    which = np.array([False, True, True, False])

    def made(y):
        return Characteristic(y[0], y[1:4], y[4:])

    steps = 1e-6 * np.eye(len(x))
    differences = [
        made(x + h).losses(lowpass, which, 0.02) - made(x - h).losses(lowpass, which, 0.02) for h in steps
    ]
    assert made(x).loss_gradients(lowpass, which, 0.02) == pytest.approx(
        np.transpose(differences) / 2e-6, abs=1e-5
    )


@pytest.mark.parametrize(
    ("flags", "code"),
    [(["--unloaded-q", 300, "--max-zeros", 0], "q-too-low"), (["--order", 3], "order-too-low")],
)
def test_a_mask_that_cannot_be_met_says_what_it_needs(cli, flags, code):
    (_, first), (_, second) = follow_advice(cli, "design", *SMALL_FLAGS, *flags)
    assert (first.status, first.json["findings"][0]["code"], second.status) == (2, code, 0)
    if code == "q-too-low":
        needed = first.json["findings"][0]["values"]["needed_q"]
        assert cli("design", *SMALL_FLAGS, *flags, "--unloaded-q", needed / 1.2).status == 2


def test_a_given_filter_that_misses_its_mask_fails_and_offers_the_search(cli):
    given = ["--order", 3, "--f0", "1GHz", "--bw", "20MHz"]
    (_, first), (_, second) = follow_advice(cli, "design", *SMALL_FLAGS, *given)
    assert (first.status, second.status) == (1, 0)
    assert min(x["margin_db"] for x in first.json["margins"]) < -20


def test_the_mask_is_stored_for_tune(cli):
    done = cli("design", *SMALL_FLAGS, "--unloaded-q", 3000, "--order", 5, "-o", "d")
    assert all(word in done.out for word in ("Insertion loss", "Rejection", "Stored energy", "GHz"))
    assert synth.read_matrix("d/matrix.json").specification.stop_bands == SMALL["stop_bands"]
    tuned = cli("tune", "d/model.s2p", "--target", "d/matrix.json", "--json")
    assert tuned.status == 0 and [x["kind"] for x in tuned.json["margins"]] == ["return loss", "pass", "stop"]


@pytest.mark.parametrize(
    ("arguments", "code"),
    [
        ({"stop_bands": []}, "incomplete-mask"),
        ({"pass_bands": [], "stop_bands": []}, "design-not-specified"),
        ({"f0": 1e9}, "design-not-specified"),
        ({"guard": 5e6}, "no-transition"),
        ({"guard": -1}, "bad-guard"),
        ({"max_zeros": -1}, "bad-zero-count"),
        ({"zeros_at": [2]}, "zeros-without-band"),
        ({"topology": "inline+1-3"}, "topology-without-order"),
        ({"unloaded_q": [1000, 2000]}, "bad-unloaded-q"),
        ({"unloaded_q": 1000, "effective_q": 900}, "bad-effective-q"),
        ({"pass_bands": [(0, 1e9, 1)], "stop_bands": [(2e9, math.inf, 40)]}, "not-a-band-pass-mask"),
        (NOTCH | {"topology": "triplets"}, "band-stop-topology"),
        ({"order": 4, "f0": 1e9, "bw": 2e7, "max_zeros": 1}, "unused-argument"),
    ],
)
def test_refusals(arguments, code):
    with pytest.raises(synth.InputError) as caught:
        synth.design(**SMALL | arguments)
    assert caught.value.finding.code == code


@pytest.mark.parametrize(
    ("family", "order", "zeros", "expected"),
    [
        ("triplets", 6, [-2, 3], "inline+1-3,4-6"),
        ("triplets", 5, [2], "inline+2-4"),
        ("triplets", 4, [], "inline"),
        ("quartets", 6, [2, 3], "inline+2-4,2-5"),
        ("quartets", 7, [-2, 2, 3], "inline+1-3,1-4,5-7"),
        ("quartets", 8, [-2, 2, 0.8j, -0.8j], "inline+1-4,5-8"),
    ],
)
def test_sections_are_placed(family, order, zeros, expected):
    given = {"order": order, "return_loss": 20, "f0": 1e9, "bw": 2e7, "zeros_at": zeros}
    placed, frequency = synth.design(**given, topology=family), np.linspace(0.951e9, 1.052e9, 51)
    assert placed.topology == expected
    assert losses(placed, frequency)[0] == pytest.approx(
        losses(synth.design(**given), frequency)[0], abs=1e-5
    )


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("1784,1775,1925", "1784MHz,1775MHz,1925MHz"),
        ("1.784,1.925", "1.784GHz,1.925GHz"),
        ("1784MHz,1925", "1784MHz,1925MHz"),
        ("-1.5,1.9", None),
        ("1784MHz,1.925GHz", None),
    ],
)
def test_zeros_that_seem_to_lack_a_unit_get_a_warning(typed, meant):
    zeros = [x if x.endswith("Hz") else float(x) for x in typed.split(",")]
    matrix = synth.design(order=6, return_loss=20, f0=1842e6, bw=75e6, zeros_at=zeros)
    assert [",".join(x.cures[0].arguments["zeros_at"]) for x in matrix.notes] == [meant] * bool(meant)


def test_zeros_with_units(cli):
    flags = ["--order", 6, "--return-loss", 20, "--f0", "915MHz", "--bw", "26MHz", "--zeros-at=0.88,0.95"]
    (_, first), (_, second) = follow_advice(cli, "design", *flags)
    assert first.status == 2 and second.json["zeros_hz"] == pytest.approx([880e6, 950e6])
    assert losses(synth.read_matrix("synth-out/matrix.json"), np.array([880e6, 950e6]))[0].min() > 150


def test_predistortion_gives_the_flatness_of_the_effective_q():
    given = {"order": 6, "return_loss": 22, "f0": 1e9, "bw": 1e7, "zeros_at": [-1.5, 1.5]}
    matrix = synth.design(**given, unloaded_q=2000, effective_q=20000)
    frequency = matrix.band.frequency(np.linspace(-1, 1, 101))
    own, wanted, plain = (
        losses(x, frequency)[0]
        for x in (matrix, *(synth.design(**given, unloaded_q=q) for q in (20000, 2000)))
    )
    assert np.ptp(own - wanted) < 0.05 and np.ptp(plain) > 2
    # Yellowbooker's Standard-Coupling-Matrix-Synthesis-Code gives these, with the poles moved unequally.
    published = [0.4334, 0.8070, 0.5344, 0.6727, 0.6547, 1.1309, 1.3049]
    assert matrix.values.diagonal(1) == pytest.approx(published, abs=0.025)
    assert own.min() == pytest.approx(4.66, abs=0.2) and "isolators" in matrix.notes[0]


def test_too_much_predistortion_is_refused_with_a_q_that_works(cli):
    flags = ["--order", 8, "--return-loss", 22, "--f0", "1GHz", "--bw", "10MHz", "--unloaded-q", 500]
    trail = follow_advice(cli, "design", *flags, "--effective-q", 1e5)
    assert [done.status for _, done in trail] == [2, 0]


def test_stored_energy_accounts_for_the_delay_and_the_loss():
    given = {"order": 5, "return_loss": 60, "f0": 1e9, "bw": 1e8, "zeros_at": [2.5]}
    lossless, frequency = synth.design(**given), np.linspace(0.96e9, 1.04e9, 9)
    turn = lossless.response(frequency - 50)[:, 1, 0] / lossless.response(frequency + 50)[:, 1, 0]
    delay = np.angle(turn) / (2 * np.pi * 100)
    assert lossless.stored_energy(frequency).sum(axis=1) == pytest.approx(delay, rel=2e-3, abs=0)
    lossy = synth.design(**given, unloaded_q=[100, 200, 300, 400, 500])
    lost = 1 - (abs(lossy.response([1e9])[0, :, 0]) ** 2).sum()
    assert (2 * np.pi * 1e9 * lossy.stored_energy(1e9)[0] / lossy.unloaded_q).sum() == pytest.approx(lost)
