import numpy as np
import pytest

import synth
from synth.coupling.bands import bands_of
from synth.data.mask import Specification


def matrix_of(entries, order, **options):
    values = np.zeros((order + 2, order + 2))
    for (i, j), value in entries.items():
        values[i, j] = values[j, i] = value
    return synth.CouplingMatrix(values, 1e9, 1e7, **options)


# Of order 4, with 22 dB of rejection for |Ω| ≤ 1.
BAND_STOP = {(0, 1): 1.5109, (4, 5): 1.5109, (0, 5): 1, (1, 2): 0.9118, (3, 4): 0.9118, (2, 3): -0.7985}
BAND_STOP |= {(1, 4): 1.3363}


def in_lowpass(matrix, edges):
    return matrix.band.lowpass(np.array(edges))


def test_a_band_pass_filter_has_its_own_band():
    matrix = synth.design(order=5, return_loss=20, zeros_at=[1.4], f0=1e9, bw=1e7)
    kind, passes, stops = bands_of(matrix)
    assert (kind, stops) == ("band-pass", ()) and np.allclose(in_lowpass(matrix, passes), [[-1, 1]])


def test_a_detuned_band_pass_filter_is_no_dual_band():
    design, rng = synth.design(order=6, return_loss=20, f0=1e9, bw=1e7), np.random.default_rng(0)
    for _ in range(20):
        values = design.values + np.diag(np.pad(rng.normal(0, 0.7, 6), 1))
        assert bands_of(synth.CouplingMatrix(values, 1e9, 1e7)).kind == "band-pass"


def test_an_equiripple_band_stop_rejects_between_its_edges():
    matrix = matrix_of(BAND_STOP, 4)
    kind, passes, stops = bands_of(matrix)
    assert kind == "band-stop" and np.allclose(in_lowpass(matrix, stops), [[-1, 1]], atol=2e-3)
    assert -2.011 < in_lowpass(matrix, passes)[0, 1] < -1 and 1 < in_lowpass(matrix, passes)[1, 0] < 2.011


def test_a_dual_band_filter_has_the_edges_of_its_frequency_mapping():
    # Ω′ = (Ω − 0.5/Ω)/0.5 takes ±1 to ±1 and ±0.5: a resonator hangs on each of a pair.
    pair = synth.design(order=2, return_loss=20, f0=1e9, bw=1e7).values
    entries = {(0, 1): pair[0, 1] * 0.5**0.5, (1, 2): pair[1, 2] / 2, (2, 5): pair[2, 3] * 0.5**0.5}
    matrix = matrix_of(entries | {(1, 3): 0.5**0.5, (2, 4): 0.5**0.5}, 4)
    kind, passes, stops = bands_of(matrix)
    assert kind == "dual-band" and in_lowpass(matrix, stops)[0] @ [1, 1] == pytest.approx(0, abs=1e-6)
    assert np.allclose(in_lowpass(matrix, passes), [[-1, -0.5], [0.5, 1]], atol=2e-3)


def test_a_pass_reject_cavity_rejects_at_its_zero():
    matrix = matrix_of({(0, 1): 0.7, (1, 2): 0.7, (0, 2): 0.2}, 1, unloaded_q=8000)
    kind, ((low, high),), ((first, last),) = bands_of(matrix)
    assert kind == "pass-reject" and low < high < first < matrix.band.frequency(0.49 / 0.2) < last


def test_a_specification_comes_first():
    stated = Specification.of(15, [(1.02e9, np.inf, 1), (0, 0.98e9, 1)])
    found = bands_of(matrix_of(BAND_STOP, 4, specification=stated))
    assert found.passes == ((0, 0.98e9), (1.02e9, np.inf))
    assert found.stops == bands_of(matrix_of(BAND_STOP, 4)).stops
