"""Bare matrices that could be read in more than one way."""

from pathlib import Path

import numpy as np
import pytest
from support import real_data

import synth
from synth.files.matrices import is_bare_matrix
from synth.files.notes import collected, collecting

F0, BW = 1.95e9, 60e6
SHARE = BW / F0
pytestmark = pytest.mark.filterwarnings("error")


def designed(order=5, return_loss=22, **options):
    return synth.design(order=order, return_loss=return_loss, f0=F0, bw=BW, **options).values


def read(values, bw=BW, **options):
    """The matrix that is read from a table, and the notes by their codes."""
    if isinstance(values, str):
        Path("m.csv").write_text(values)
    else:
        np.savetxt("m.csv", values, delimiter=",")
    with collecting():
        return synth.read_matrix("m.csv", f0=F0, bw=bw, **options).values, {x.code: x for x in collected()}


def written(values, scale, ports, unit=None):
    """A matrix in other units. With a `unit`, its diagonal holds the resonators' frequencies."""
    table = values * scale
    for i, j in ((0, 1), (-2, -1)):
        table[i, j] = table[j, i] = ports(values[i, j])
    if unit:
        x = -values.diagonal()[1:-1] * SHARE / 2
        np.fill_diagonal(table[1:-1, 1:-1], F0 * (x + np.sqrt(1 + x * x)) / unit)
    return table


CONVENTIONS = {
    "MHz, bw·M²": (60, lambda m: 60 * m * m),
    "MHz, bw·M": (60, lambda m: 60 * m),
    "MHz, Qe": (60, lambda m: 1 / (SHARE * m * m)),
    "GHz, bw·M²": (0.06, lambda m: 0.06 * m * m),
    "Hz, bw·M²": (BW, lambda m: BW * m * m),
    "k, 1/Qe": (SHARE, lambda m: SHARE * m * m),
    "k, Qe": (SHARE, lambda m: 1 / (SHARE * m * m)),
    "k, 1/√Qe": (SHARE, lambda m: m * SHARE**0.5),
    "k, M": (SHARE, lambda m: m),
}


@pytest.mark.parametrize("convention", CONVENTIONS)
@pytest.mark.parametrize("zeros, unit", [((), None), ((), 1e9), ((1.6,), 1e6), ((-1.4, 2), 1.0)])
def test_other_units_are_converted(convention, zeros, unit):
    truth = designed(zeros_at=zeros)
    values, notes = read(written(truth, *CONVENTIONS[convention], unit))
    assert np.allclose(values, truth, atol=1e-9) and list(notes) == ["matrix-converted"]
    assert all(word in notes["matrix-converted"] for word in (*convention.split(", "), "22.0 dB"))


def test_an_n_by_n_matrix_in_megahertz():
    truth = designed(zeros_at=[1.6])
    table = written(truth, *CONVENTIONS["MHz, bw·M"], 1e6)[1:-1, 1:-1]
    assert np.allclose(read(table, port_couplings=(truth[0, 1], truth[-1, -2]))[0], truth)


def test_a_detuned_filter_in_megahertz():
    truth = designed() + np.diag([0, 0.8, -1.1, 0.3, 2, -0.5, 0])
    values, notes = read(written(truth, *CONVENTIONS["MHz, bw·M²"], 1e6))
    assert np.allclose(values, truth) and "bw·M²" in notes["port-couplings-assumed"]


@pytest.mark.parametrize("factor", [1, -0.5, 0.5])
def test_offsets_are_refused_for_their_sign(factor):
    table = written(designed(zeros_at=[1.6]), *CONVENTIONS["MHz, bw·M²"])
    np.fill_diagonal(table, factor * table.diagonal())
    with pytest.raises(synth.InputError, match=r"m\.csv.*MHz.*sign"):
        read(table)


def test_frequencies_beside_couplings_of_no_known_unit_are_refused():
    with pytest.raises(synth.InputError, match="frequencies in MHz"):
        read(written(designed(), *CONVENTIONS["MHz, bw·M²"], 1e6), bw=6e6)
    assert is_bare_matrix("m.csv")


def test_frequencies_far_from_the_centre_get_a_warning():
    assert "MHz" in read(designed() + np.diag([0, *[900] * 5, 0]))[1]["matrix-diagonal-large"]


@pytest.mark.parametrize("scale, bw", [(60, 1e6), (2, 2e6), (1.05, 1.05e6), (1e-4, BW)])
def test_units_in_doubt_get_a_warning(scale, bw):
    table = written(designed(), scale, lambda m: scale * m * m)
    values, notes = read(table, bw=bw)
    assert np.array_equal(values, table) and "MHz" in notes["matrix-not-normalised"]


@pytest.mark.parametrize("return_loss", [14, 20, 30])
@pytest.mark.parametrize("order", [3, 4, 5, 8, 14])
def test_only_the_n_by_n_matrix_gets_the_warning(order, return_loss):
    truth = designed(order, return_loss).round(4)
    assert not read(truth)[1]
    assert not read(truth[1:-1, 1:-1], port_couplings=(truth[0, 1],) * 2)[1]
    assert "port_couplings" in read(truth[1:-1, 1:-1])[1]["matrix-may-lack-ports"]


def test_needless_port_couplings_get_a_warning():
    assert list(read(designed(), port_couplings=(1, 1))[1]) == ["matrix-may-have-ports"]


@pytest.mark.parametrize(
    "make",
    [
        lambda: designed(zeros_at=[1.6]) + np.diag([0, 3, -1, 0.3, 2, -5, 0]),
        lambda: designed(zeros_at=[1.6]) + np.diag([0, 2, 2, 2, 2, 2, 0]),
        lambda: designed(6, zeros_at=[-1.5, 1.5]),
        lambda: designed(12, topology="transversal"),
        lambda: designed(8, zeros_at=[1.2, -1.5], topology="arrow"),
        lambda: np.diag([1, 0.5**0.5, 0.5**0.5, 1], 1),
        lambda: np.array([[0, 1.4, 1], [1.4, 0, 0], [1, 0, 0]]),
        lambda: real_data("bandpass/ku10-resonator5-moved.cst.txt").read_text(),
    ],
)
def test_normalised_matrices_get_no_note(make):
    assert not read(make())[1]


def test_a_band_stop_filter_is_not_converted_for_its_through_line():
    assert not read(np.array([[0, 1.4, 1], [1.4, 0.5, 0], [1, 0, 0]]), bw=5e6)[1]


def test_python_gets_a_warning_at_its_own_line():
    np.savetxt("m.txt", designed()[1:-1, 1:-1])
    with pytest.warns(UserWarning, match=r"m\.txt.*`port_couplings`") as caught:
        synth.read_matrix("m.txt", f0=F0, bw=BW)
    assert caught[0].filename == __file__ and caught[0].message.args[0].code == "matrix-may-lack-ports"


@pytest.mark.parametrize(
    "names, rows, columns, above, beside",
    [
        ("S 1 2 3 L", "04123", "04123", ",", True),
        ("S 1 2 3 L", "43210", "43210", "", False),
        ("S 1 2 3 L", "12304", "12304", "# ", False),
        ("S 1 2 3 L", "02134", "41230", "M,", True),
        ("S 1.0 2.0 3.0 L", "04132", "04123", "M,", True),
        ("In R1 R2 R3 Out", "32104", "32104", None, True),
        ("P1 Res1 Res2 Res3 P2", "04123", "04123", ",", True),
        ("Source first mid last Load", "04123", "01234", ",", True),
        ("0 1 2 3 4", "01234", "42013", ",", True),
        ("1 2 3 4 5", "01234", "01234", "", False),
    ],
)
@pytest.mark.parametrize("between", [",", " "])
def test_labels_give_the_order(names, rows, columns, above, beside, between):
    truth, names = designed(3, zeros_at=[1.6]), names.split()
    rows, columns = list(map(int, rows)), list(map(int, columns))
    lines = [[names[i]] * beside + [str(truth[i, j]) for j in columns] for i in rows]
    heading = "" if above is None else above + ",".join(names[j] for j in columns) + "\n"
    values, notes = read((heading + "\n".join(map(",".join, lines))).replace(",", between))
    assert np.array_equal(values, truth) and not notes
