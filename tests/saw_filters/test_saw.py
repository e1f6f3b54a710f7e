"""The SAW model against reference values and Schur polynomials, its fit, and its command."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import synth
from synth.files.saw_cells import read_cells
from synth.saw_filters.cells import Cells, electrical_system, transfer, transfer_with_derivatives

R, G, F0 = np.array([0.3, -0.2, 0.4, 0.1]), np.array([0.5, 0.3, -0.4, 0.2]), 200e6
MASK = {"pass_bands": [(195e6, 205e6, 3)], "stop_bands": [(0, 180e6, 35), (215e6, np.inf, 30)]}


def reference():
    return synth.saw(R, G, cells=(2, 0, 2), f0=F0)


def random_filter(seed, cells, reflection=0.5):
    rng = np.random.default_rng(seed)
    r, g = rng.uniform(-1, 1, (2, sum(cells)))
    return synth.saw(reflection * r, 0.6 * g * np.repeat([1, 0, 1], cells), cells=cells, f0=F0)


def schur(reflections, x):
    """φ and ψ at x."""
    phi, psi = 1, 0
    for r in reflections:
        phi, psi = x * phi + r * psi, r * x * phi + psi
    return phi, psi


def test_reference_values():
    frequency = F0 * 0.7 / (2 * np.pi)
    mixed = reference().mixed_matrix(frequency)[0]
    acoustic = [0.2528784 - 0.0193113j, -0.9402669 - 0.2271075j, -0.2161849 - 0.1326066j]
    admittance = [0.8555829 - 0.2303082j, 0.2333152 + 0.2157906j, 0.1621017 + 0.0727567j]
    assert mixed[[0, 0, 1, 2, 2, 3], [0, 1, 1, 2, 3, 3]] == pytest.approx(acoustic + admittance, abs=1e-7)
    assert reference().response(frequency)[0, 0, 1] == pytest.approx(-0.1918015 - 0.2199892j, abs=1e-7)


def test_the_acoustic_parts_are_the_papers_ratios_of_schur_polynomials():
    found, z = random_filter(1, (4, 1, 2)), np.exp(0.9j)
    r, count, delta = found.r, 7, np.exp(0.25j * np.pi)
    through = np.cumprod(np.r_[1, np.sqrt(1 - r**2) * z])
    phi, psi = schur(r, z**2)
    mirrored = z ** (2 * count) * schur(r, z**-2)[1]
    acoustic = np.array([[-1j * z * mirrored, through[-1]], [through[-1], -1j * psi / z]]) / phi
    alpha = np.zeros((2, 2), complex)
    for cell, g in enumerate(found.g):
        port = int(cell >= 4)
        n, sign = cell + 1 - port, 1 - 2 * port
        (phi_right, psi_right), (phi_left, psi_left) = schur(r[n:][::-1], z**2), schur(r[:n], z**2)
        alpha[0, port] += 1j ** (1 - port) * g * through[n] * (phi_right - sign * psi_right / z)
        alpha[1, port] += 1j**port * g * through[-1] / through[n] * (phi_left + sign * psi_left / z)
    mixed = found.mixed_matrix(F0 * 0.9 / (2 * np.pi))[0]
    assert mixed[:2, :2] == pytest.approx(acoustic)
    assert mixed[:2, 2:] == pytest.approx(-delta * alpha / phi)
    assert mixed[2:, :2] == pytest.approx(-mixed[:2, 2:].T)


@given(st.integers(0, 999), st.tuples(st.integers(1, 6), st.integers(0, 3), st.integers(1, 6)))
def test_any_cells_are_reciprocal_lossless_and_even_about_f0(seed, cells):
    below, above = random_filter(seed, cells, 0.9).global_matrix([0.9 * F0, 1.1 * F0])
    assert below == pytest.approx(below.T) and below @ below.conj().T == pytest.approx(np.eye(4))
    assert abs(below[2, 3]) == pytest.approx(abs(above[2, 3]))


def test_a_strong_grating_of_the_papers_size_loses_no_digits():
    found = synth.saw(
        np.full(266, 0.3), np.repeat([0.01, 0, 0.01], [136, 34, 96]), cells=(136, 34, 96), f0=F0
    )
    assert found.passed
    assert abs(found.mixed_matrix(F0)[0, 1, 0]) == pytest.approx(
        1 / np.cosh(266 * np.arctanh(0.3)), rel=1e-9, abs=0
    )


def test_derivatives_against_differences():
    z, x = np.exp([0.7j, -0.2j]), np.r_[R, G]
    found = transfer_with_derivatives(Cells(R, G, 2), z)[1]()
    for row, step in zip(found, 1e-6 * np.eye(8), strict=True):
        up, down = (transfer(Cells(*np.split(x + sign * step, 2), 2), z) for sign in (1, -1))
        assert row == pytest.approx((up - down) / 2e-6, abs=1e-8)


def test_the_state_space_has_the_same_response_and_double_hamiltonian_eigenvalues():
    a, b, c, d = electrical_system(Cells(R, G, 2))
    s = 1j * np.tan(0.35)
    assert d + c @ np.linalg.solve(s * np.eye(8) - a, b) == pytest.approx(
        reference().response(F0 * 0.7 / (2 * np.pi))[0]
    )
    left, right = (np.linalg.inv(np.eye(2) - x) for x in (d @ d.conj().T, d.conj().T @ d))
    alpha = a + b @ d.conj().T @ left @ c
    found = np.linalg.eigvals(
        np.block([[-alpha.conj().T, -c.conj().T @ left @ c], [b @ right @ b.conj().T, alpha]])
    )
    for value in (3.756j, -3.756j, 0.4773, -0.4773):
        assert (abs(found - value) < 1e-3).sum() == 2
    for value in (1, -1):  # Double too, and twice more for the states that the ports cannot see.
        assert (abs(found - value) < 1e-2).sum() == 4


def test_the_reference_completes_to_two_less_than_its_own_degree():
    found = reference().complete()
    assert (found.source_degree, found.axis_zeros, found.odd_zeros, found.degree) == (6, 2, 0, 6)
    wanted = reference().response(F0 * 0.7 / (2 * np.pi))
    assert found.passed and found.response([np.tan(0.35) / (2 * np.pi)])[:, :2, :2] == pytest.approx(
        wanted, abs=1e-6
    )


@pytest.mark.parametrize("count", [2, 4, 6, 7])
def test_the_degrees_of_the_filter_and_of_its_electrical_block(count):
    found = random_filter(count, (count // 2, 0, count - count // 2))
    phase = np.unwrap(np.angle(np.linalg.det(found.global_matrix(np.linspace(0, F0, 4001)))))
    completed = found.complete()
    assert (phase[0] - phase[-1]) / (2 * np.pi) == pytest.approx(2 * count)
    assert completed.source_degree == completed.degree == 2 * count - 2


def test_y12_has_imaginary_coefficients_and_the_rest_of_y_real_ones():
    below, above = reference().mixed_matrix([0.9 * F0, 1.1 * F0])[:, 2:, 2:]
    assert below == pytest.approx(above.conj() * [[1, -1], [-1, 1]])


def test_a_fit_meets_its_mask_below_the_loss_of_plain_transducers():
    found = synth.saw(cells=(24, 4, 20), **MASK)
    frequency = np.random.default_rng(0).uniform(100e6, 300e6, 4000)
    loss = -20 * np.log10(abs(found.response(frequency)[:, 1, 0]))
    assert found.passed and found.f0 == F0
    assert loss[abs(frequency - F0) <= 5e6].max() <= 3
    assert loss[frequency <= 180e6].min() >= 35 and loss[frequency >= 215e6].min() >= 30
    assert abs(found.r).max() <= 0.1 and not found.g[24:28].any()


def test_without_reflectors_that_mask_is_out_of_reach():
    found = synth.saw(cells=(24, 4, 20), max_reflection=0, **MASK)
    assert not found.passed and not found.r.any() and "more cells" in found.checks[-1].advice


@pytest.mark.parametrize(
    ("options", "status"),
    [
        (["--cells", "6,4,6"], 1),
        (["--cells", "24,4,20", "--max-reflection", 0], 1),
        (["--cells", "24,4,20", "--f0", "210MHz"], 2),
    ],
)
def test_the_advised_command_meets_the_mask(cli, options, status):
    mask = ["--pass=195MHz:205MHz:3dB", "--stop=0:180MHz:35dB", "--stop=215MHz:inf:30dB"]
    done = cli("saw", *mask, *options, "--json")
    assert done.status == status and cli(*done.json["next"][0]).status == 0


def test_the_command_at_the_papers_size(cli):
    mask = ["--pass=198MHz:202MHz:6dB", "--stop=0:195MHz:45dB", "--stop=205MHz:inf:45dB"]
    done = cli("saw", "--cells", "136,34,96", *mask, "--json")
    assert done.status == 0 and min(band["margin_db"] for band in done.json["mask"]) > 0
    table = read_cells("synth-out/cells.csv")
    assert table.counts == (136, 34, 96) and table.r.tolist() == done.json["r"]


def test_the_command_writes_the_matrices_and_completes_a_small_filter(cli):
    Path("cells.csv").write_text("g;R;remark\n0,5;0,3;wide\n0,3;-0,2\n-0,4;0,4\n0,2;0,1\n")
    done = cli("saw", "cells.csv", "--cells", "2,0,2", "--f0", "200MHz", "--json")
    assert done.json["completion"] == {"source_degree": 6, "axis_zeros": 2, "odd_zeros": 0, "degree": 6}
    wanted = reference()
    files = {
        "electrical.s2p": wanted.response,
        "global.s4p": wanted.global_matrix,
        "mixed.s4p": wanted.mixed_matrix,
    }
    for name, matrix in files.items():
        sweep = synth.read(Path("synth-out", name))
        assert abs(sweep.s - matrix(sweep.frequency)).max() < 1e-12
    assert cli("saw", "synth-out/cells.csv", "--pass=195MHz:205MHz:1dB", "-o", "again").status == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"r": [0, 1.2, 0, 0], "g": G}, "cell 2 has r = 1.2"),
        ({"r": R, "g": G, "cells": (2, 1, 1)}, "cell 3 has g"),
        ({"r": R, "g": G[:3]}, "3 values for 4 cells"),
        ({"r": R}, "g is not a list"),
        ({"r": R, "g": G, "f0": None}, "f0 is not given"),
        ({"r": R, "g": G, "f0": -1}, "centre frequency"),
        ({"r": R, "g": G, "cells": (0, 0, 4)}, "numbers of cells"),
        ({"r": R, "g": G, "max_reflection": 0.5}, "only to a fit"),
        ({}, "neither cells nor"),
        ({"cells": (400, 0, 400), **MASK}, "limit is 600"),
        ({"max_reflection": np.nan, **MASK}, "largest reflection"),
        ({"f0": 1e9, **MASK}, "outside the model's span"),
        ({"f0": 210e6, **MASK}, "symmetric about f0"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(synth.InputError, match=message):
        synth.saw(**{"cells": (2, 0, 2), "f0": F0} | arguments)


@pytest.mark.parametrize(
    "text", ["r,h\n0.1,0.2\n", "r,g,port\n0.1,0.2,2\n0.1,0.2,1\n", "0.1\n0.2\n", "r,g\n"]
)
def test_a_spoilt_table_is_refused(text):
    Path("cells.csv").write_text(text)
    with pytest.raises(synth.InputError, match=r"cells\.csv"):
        read_cells("cells.csv")


def test_a_missed_mask_says_by_how_much():
    check = synth.saw(R, G, cells=(2, 0, 2), f0=F0, **MASK).checks[-1]
    assert not check.passed and f"by {check.value:.3g} dB" in check.advice and check.advice.advice
