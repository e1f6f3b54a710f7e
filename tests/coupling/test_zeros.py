"""Zeros of a matrix are zeros of its response."""

import numpy as np
import pytest

from synth.coupling.design import design
from synth.coupling.matrix import CouplingMatrix, pencil, reflection_zeros, transmission_zeros
from synth.coupling.rotations import to_transversal

BAND = {"f0": 1e9, "bw": 2e7}


@pytest.mark.parametrize(
    "order, zeros", [(5, []), (30, []), (30, [-1.4, 1.1, 1.25]), (3, [-2, 3, 4]), (8, [-1.3, 1j, -1j])]
)
def test_designed_zeros_come_back_from_any_form(order, zeros):
    matrix = design(order=order, return_loss=20, zeros_at=zeros, unloaded_q=900, **BAND)
    for form in (matrix, to_transversal(matrix)):
        found = transmission_zeros(form)
        assert np.allclose(np.sort_complex(found.round(7)), np.sort_complex(zeros), atol=1e-6)
        assert len(found) == len(zeros)


def test_reflection_zeros_of_an_all_pole_filter_are_chebyshev_nodes():
    zeros = reflection_zeros(design(order=9, return_loss=20, **BAND))
    assert np.allclose(zeros, -np.cos((np.arange(9) + 0.5) * np.pi / 9))


def test_zeros_with_loss_and_dispersion():
    values = design(order=4, return_loss=20, zeros_at=[1.6], **BAND).values + np.diag([0, 0.2, 0, 0, 0, 0])
    slope = np.zeros((6, 6))
    slope[1, 2] = slope[2, 1] = 0.2
    matrix = CouplingMatrix(values, unloaded_q=[500, 600, 700, 800], slope=slope, **BAND)
    constant, linear = pencil(matrix)

    def inverse(zeros):
        return np.linalg.inv(constant + zeros[:, None, None] * linear)

    zeros = transmission_zeros(matrix, lossy=True)
    assert len(zeros) == 2  # A dispersive coupling passes through zero.
    assert abs(inverse(zeros)[:, -1, 0]).max() < 1e-10
    assert abs(1 + 2j * inverse(reflection_zeros(matrix, port=2, lossy=True))[:, -1, -1]).max() < 1e-10
