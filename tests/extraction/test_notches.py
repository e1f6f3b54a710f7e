"""Band-stop, pass-reject and dual-band filters, from circuits that no coupling matrix made."""

import numpy as np
import pytest
from extraction import notches
from support import real_data

import synth
from synth.coupling.bands import bands_of
from synth.coupling.bench import in_band
from synth.coupling.line import Cavities
from synth.coupling.rotations import distance


def codes(fit):
    return [note.code for note in fit.notes]


def largest_error(fit, device):
    """Of the bare matrix's magnitudes, over the span in which it is said to hold."""
    inside = np.isin(device.frequency, fit.sweep.frequency)
    return abs(abs(fit.matrix.response(fit.sweep.frequency)) - abs(device.s[inside])).max()


@pytest.mark.parametrize(
    ("make", "order", "kind", "one_path"),
    [
        (notches.notch, 1, "band-stop", True),
        (notches.notch, 7, "band-stop", False),
        (notches.equiripple, 4, "band-stop", False),
        (notches.equiripple, 5, "band-stop", True),
        (notches.pass_reject, 1, "pass-reject", False),
        (notches.pass_reject, 2, "pass-reject", True),
        (notches.dual_band, 9, "dual-band", False),
    ],
)
def test_the_order_and_the_response_need_no_settings(make, order, kind, one_path):
    device = make(1, order)
    fit = synth.extract(notches.measured(device, one_path=one_path))
    assert fit.passed and fit.matrix.order == order and bands_of(fit.matrix).kind == kind
    assert largest_error(fit, device) < 0.01 and "order-ambiguous" not in codes(fit)
    deepest = device.frequency[abs(device.s[:, 1, 0]).argmin()]
    assert kind == "dual-band" or fit.sweep.frequency[0] < deepest < fit.sweep.frequency[-1]


def test_mismatch_is_no_resonator():
    fit = synth.extract(notches.measured(notches.notch(48), 48, mismatch=0.02, noise=1e-3))
    assert fit.passed and fit.matrix.order == 1 and "port-mismatch" in codes(fit)


def test_each_cavity_has_its_own_frequency_width_and_q():
    device = notches.notch(9, 3)
    fit, truth = synth.extract(notches.measured(device)), device.circuit
    matrix, found = fit.matrix, Cavities.of(fit.matrix.values)
    assert str(fit.topology) == "line" and {"planes-by-convention", "cavities-by-convention"} <= {*codes(fit)}
    assert matrix.band.frequency(-found.offsets) == pytest.approx(truth.frequencies, abs=matrix.bw / 1000)
    assert matrix.bw * found.couplings**2 / 2 == pytest.approx(truth.widths, rel=0.03)
    assert found.lengths == pytest.approx([0, *truth.angles], abs=0.01)
    assert matrix.unloaded_q == pytest.approx(truth.qualities, rel=0.03)


@pytest.mark.parametrize("topology", ["folded", "line"])
def test_the_matrix_does_not_depend_on_the_cables(topology):
    device = notches.notch(2, 3)
    first, second = (synth.extract(notches.measured(device, k), topology=topology).matrix for k in (0, 1))
    assert distance(in_band(second, first.band).values, first.values) < 0.02


def test_a_design_comes_back_with_its_own_entries():
    mask = {"pass_bands": [(900e6, 940e6, 1), (960e6, 1000e6, 1)], "stop_bands": [(948e6, 952e6, 40)]}
    design, f = synth.design(**mask, return_loss=15, unloaded_q=3500), np.linspace(910e6, 990e6, 801)
    sweep = notches.measured(notches.Device(design.order, f, design.response(f)), noise=1e-4)
    assert distance(synth.extract(sweep, near=design).matrix.values, design.values) < 0.05


def test_a_wrong_order_or_band_is_named():
    sweep = notches.measured(notches.notch(9, 3))
    failed = [check.advice for check in synth.extract(sweep, order=2).checks if not check.passed]
    assert any("show 3 resonators" in advice for advice in failed)
    with pytest.raises(synth.InputError, match="outside"):
        synth.extract(sweep, f0=2 * notches.F0, bw=1e6)


def test_a_band_pass_filter_is_no_line_of_cavities():
    with pytest.raises(synth.InputError, match="cavities"):
        synth.extract(synth.example(), topology="line")


def test_a_lumped_band_stop():
    data = synth.read(real_data("lumped/lc3-bandstop.s2p"))
    fit = synth.extract(data)
    assert fit.passed and fit.matrix.order == 3 and fit.rms < 1e-3
    assert fit.matrix.f0 == pytest.approx(1 / (2 * np.pi * np.sqrt(2.93e-9 * 6.64e-12)), rel=2e-3)
