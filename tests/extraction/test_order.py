"""The order is found where a resonator barely shows, and a third port is noticed."""

from dataclasses import replace

import numpy as np
import pytest
from extraction.filters import deviations, imperfect, random_filter
from support import real_data

import synth

KU10 = {"order": 10, "f0": 11544.8e6, "bw": 65.1e6, "topology": "inline+2-9,3-8,4-7,3-9,4-8,5-7"}
COAX9 = {"order": 9, "f0": 1949769217, "bw": 60e6, "topology": "inline+1-3,4-6,7-9"}


def detuned(name, hints, resonator, offset):
    """A real sweep with one resonator of its fitted matrix moved, and the fit's residual kept."""
    sweep = synth.read(real_data(f"bandpass/{name}.s2p"))
    fit = synth.extract(sweep, dispersion=True, **hints)
    values = fit.matrix.values.copy()
    values[resonator, resonator] += offset
    change = replace(fit.matrix, values=values).response(sweep.frequency) - fit.matrix.response(
        sweep.frequency
    )
    gains = np.array([feed.gain(sweep.frequency) for feed in fit.feeds]).T
    return replace(sweep, s=sweep.s + change * gains[:, :, None] * gains[:, None, :])


@pytest.mark.parametrize("resonator, offset", [(6, -0.55), (5, -1.4)], ids=["like a spur", "trapped"])
def test_a_detuned_middle_resonator_of_a_lossy_filter_is_counted(resonator, offset):
    fit = synth.extract(detuned("ku10-tuned", KU10, resonator, offset))
    assert fit.passed and fit.matrix.order == 10


def test_a_resonator_that_a_triplet_bypasses_is_counted_with_a_note():
    fit = synth.extract(detuned("coax9-D5", COAX9, 2, -0.7))
    assert fit.passed and fit.matrix.order == 9 and any("`order=8`" in note for note in fit.notes)


def test_a_pole_that_model_error_splits_is_one_resonator():
    assert synth.extract(synth.read(real_data("bandpass/coax9-D9.s2p"))).matrix.order == 9


def test_a_resonator_that_loss_hides_is_found_by_trial():
    case = random_filter(1, orders=(1, 24), offsets=0.3)
    fit = synth.extract(case.sweep)
    assert fit.matrix.order == case.matrix.order == 13


def test_errors_hold_the_truth_when_a_mode_is_unseen():
    case = random_filter(145)
    fit = synth.extract(case.sweep, **case.hints)
    errors, spreads = deviations(fit, case)
    assert (errors < 4 * spreads).all() and any("only 12 of the 13" in note for note in fit.notes)


def test_two_ports_of_a_diplexer_are_not_one_filter():
    fit = synth.extract(synth.read(real_data("multiplexer/combline-diplexer.s3p"), ports=[1, 2]))
    assert not fit.passed and "synth.deembed" in fit.checks[-1].advice


@pytest.mark.parametrize(
    "seed, options", [(150, {"orders": (1, 24), "offsets": 0.3}), (99, {})], ids=["weak link", "contested"]
)
def test_a_long_filter_passes_only_with_its_true_order(seed, options):
    case = random_filter(seed, **options)
    fit = synth.extract(case.sweep)
    assert fit.passed == (fit.matrix.order == case.matrix.order)


@pytest.mark.parametrize("seed, order", [(226, 12), (307, 9)], ids=["needless mode", "seen only in decibels"])
def test_the_stop_band_bears_on_the_order(seed, order):
    fit = synth.extract(imperfect(random_filter(seed, orders=(3, 12), offsets=0.3), seed).sweep)
    assert fit.passed and fit.matrix.order == order


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_misfit_below_the_noise_earns_no_further_resonator():
    case = random_filter(13, orders=(3, 12), offsets=0.3)
    assert synth.extract(case.sweep).matrix.order == case.matrix.order
