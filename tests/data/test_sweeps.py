"""One two-port, written in every way that the readers take, and the ways that they refuse."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from skrf.io import Touchstone
from skrf.network import renormalize_s
from support import real_data

import synth
from synth.data import limits

F = np.linspace(1e9, 2e9, 12)
S = np.random.default_rng(0).uniform(-0.4, 0.4, (12, 2, 2, 2)) @ [1, 1j]
Z = 50 * (np.eye(2) + S) @ np.linalg.inv(np.eye(2) - S)
H = np.moveaxis([[np.linalg.det(Z), Z[:, 0, 1]], [-Z[:, 1, 0], F**0]] / Z[:, 1, 1], -1, 0)
PAIRS = {
    "ri": lambda z: (z.real, z.imag),
    "ma": lambda z: (abs(z), np.angle(z, deg=True)),
    "db": lambda z: (20 * np.log10(abs(z)), np.angle(z, deg=True)),
}


def rows(values=S, form="ri", unit=1e9, between=" "):
    cells = [
        [f / unit, *np.ravel([PAIRS[form](z) for z in m.T.ravel()])] for f, m in zip(F, values, strict=True)
    ]
    return [between.join(f"{x:.12e}" for x in row) for row in cells]


def text(*lines):
    return "\n".join(lines) + "\n"


def version_2(parameter, values, *keywords, order="21_12"):
    head = [
        "[Version] 2.1",
        f"# GHz {parameter} RI R 50",
        "[Number of Ports] 2",
        f"[Two-Port Data Order] {order}",
    ]
    return text(*head, "[Number of Frequencies] 12", *keywords, "[Network Data]", *rows(values), "[End]")


def referred(z0):
    """Power waves on complex or unequal references, by Kurokawa's formula."""
    scale, g = np.diag(np.real(z0) ** -0.5), np.diag(z0)
    return scale @ (Z - g.conj()) @ np.linalg.inv(Z + g) @ np.linalg.inv(scale)


def table(names, form, between=","):
    heading = [f"S{pair}({name})" for pair in (11, 21, 12, 22) for name in names]
    return text(between.join(["Freq(GHz)", *heading]), *rows(form=form, between=between))


def citi(frequencies):
    pairs = [(0, 0), (1, 0), (0, 1), (1, 1)]
    blocks = [text("BEGIN", *(f"{z.real},{z.imag}" for z in S[:, i, j]), "END") for i, j in pairs]
    names = [f"DATA S[{i + 1},{j + 1}] RI" for i, j in pairs]
    return text("CITIFILE A.01.00", "VAR FREQ MAG 12", *names, *frequencies, *blocks)


def read(content, name="a.s2p", **options):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return synth.read(name, **options)


OPTIONS = "# GHz S RI R 50"
CLEAN = text(OPTIONS, *rows())
SOLVER_Z0 = np.array([48.0, 52.0])
SAME = {
    "plain": CLEAN,
    "magnitude": text("# kHz S MA R 50", *rows(form="ma", unit=1e3)),
    "decibels": text("# db r 50 hz s", *rows(form="db", unit=1)),
    "defaults": text("#", *rows(form="ma")),
    **{
        code: f"! 25 °C\n{CLEAN}".encode(code)
        for code in ("utf-16", "utf-16-be", "utf-32", "utf-8-sig", "cp1252")
    },
    "windows": CLEAN.replace("\n", "\r\n") + "\x1a",
    "old mac": CLEAN.replace("\n", "\r"),
    "decimal comma": CLEAN.replace(".", ","),
    "commas between": text(OPTIONS, *rows(between=",")),
    "typeset minus": CLEAN.replace("-", "−"),
    "fortran": text(OPTIONS, *rows()).replace("e", "D"),
    "descending": text(OPTIONS, *rows()[::-1]),
    "segments": text(OPTIONS, *rows()[5:], *rows()[:6]),
    "noise": text(OPTIONS, *rows(), "1 0.7 0.64 69 0.38", "2 2.7 0.46 -33 0.4"),
    "z": text("# GHz Z RI R 50", *rows(Z / 50)),
    "y": text("# GHz Y RI R 50", *rows(np.linalg.inv(Z) * 50)),
    "h": text("# GHz H RI R 50", *rows(H * [[1 / 50, 1], [1, 50]])),
    "g 2.1": version_2("G", np.linalg.inv(H)),
    "z 2.1": version_2("Z", Z),
    "12_21": version_2("S", S.mT, order="12_21"),
    "complex reference": text("# GHz S RI R 50+20j", *rows(referred([50 + 20j] * 2))),
    "solver": text(
        "# GHz S RI",
        *(
            f"{rows(referred(SOLVER_Z0 + k / 9))[k]}\n! Port Impedance{48 + k / 9} 0 {52 + k / 9} 0"
            for k in range(12)
        ),
    ),
    "csv": table(("REAL", "IMAG"), "ri"),
    "csv in a block": text("!CSV A.01.01", "BEGIN CH1_DATA") + table(("DB", "DEG"), "db") + "END\n",
    "csv from a spreadsheet": "My filter;;\n" + table(("mag", "deg"), "ma", ";").replace(".", ","),
    "csv with remarks": table(("re", "im"), "ri").replace("\n", ",Remarks\n", 1).rstrip() + ",checked\n",
    "citi list": citi(["VAR_LIST_BEGIN", *map(str, F), "VAR_LIST_END"]),
    "citi segment": citi(["SEG_LIST_BEGIN", "SEG 1e9 2e9 12", "SEG_LIST_END"]),
}
REFUSED = {
    "empty": b"",
    "pickle": pickle.dumps(S),
    "zip": b"PK\x03\x04abc",
    "JSON": '{"a": 1}',
    "option line": text(*rows()),
    "cut short": CLEAN[:-60].rpartition(" ")[0],
    "line 3.*not a finite": text(OPTIONS, rows()[0], "1.05 x 0 0 0 0 0 0 0", *rows()[1:]),
    "line 4.*9 numbers": text(OPTIONS, *rows()[:2], rows()[2].rpartition(" ")[0], *rows()[3:]),
    "more than once": text(OPTIONS, *rows(), *rows(-S)),
    "magnitudes are negative": text("# GHz S MA R 50", *rows()),
    "Number Of Frequencies": version_2("S", S).replace("] 12\n", "] 13\n"),
    "does not state its unit": table(("REAL", "IMAG"), "ri").replace("Freq(GHz)", "Freq"),
    "limit is 128": "[Version] 2.0\n# Hz S RI\n[Number of Ports] 99999\n[Network Data]\n1 0 0\n",
    "limit is 1,000,000": citi(["SEG 1e9 2e9 1e12"]),
}


@pytest.mark.parametrize("form", SAME)
@pytest.mark.parametrize("name", ["a.s2p", "My File.TXT"])
def test_the_same_values(form, name):
    sweep = read(SAME[form], name)
    assert np.allclose(sweep.frequency, F, rtol=1e-11) and sweep.z0.tolist() == [50, 50]
    assert abs(sweep.s - S).max() < 1e-9


@pytest.mark.parametrize("cause", REFUSED)
def test_a_refusal_names_the_file_and_the_cause(cause):
    with pytest.raises(synth.InputError, match=f"a.s2p.*{cause}"):
        read(REFUSED[cause])


def test_notes_and_refusals_carry_their_data():
    [note] = read(SAME["segments"]).notes[1:]
    assert (note.code, note.values) == ("repeated-points", {"count": 1})
    with pytest.raises(synth.InputError) as raised:
        read(REFUSED["line 4.*9 numbers"])
    finding = raised.value.finding
    assert (finding.code, finding.values) == (
        "broken-point",
        {"size": 9, "ports": 2, "path": "a.s2p", "line": 4},
    )


def test_each_port_keeps_its_own_reference():
    sweep = read(version_2("S", S, "[Reference] 25", "75"))
    assert sweep.z0.tolist() == [25, 75] and np.allclose(sweep.s, S)


@pytest.mark.parametrize(
    "shape, numbers", [("Lower", "1 0 2 0 4 0 3 0 5 0 6 0"), ("Upper", "1 0 2 0 3 0 4 0 5 0 6 0")]
)
def test_half_matrices(shape, numbers):
    head = f"[Version] 2.0\n# Hz S RI\n[Number of Ports] 3\n[Matrix Format] {shape}\n[Network Data]\n"
    assert read(f"{head}1 {numbers}\n").s[0].tolist() == [[1, 2, 3], [2, 4, 5], [3, 5, 6]]


def test_ports_are_picked_and_ordered():
    content = text("# Hz S RI", "1 11 0 12 0 13 0", "21 0 22 0 23 0", "31 0 32 0 33 0")
    assert read(content, "a.s3p", ports=[3, 1]).s[0].tolist() == [[33, 31], [13, 11]]
    with pytest.raises(synth.InputError, match="no port 4"):
        read(content, "a.s3p", ports=[1, 4])


def test_a_huge_file_is_refused_before_it_is_read():
    with Path("a.s2p").open("wb") as file:
        file.truncate(limits.MAX_FILE_BYTES + 1)
    with pytest.raises(synth.InputError, match="limit is 256 MiB"):
        synth.read("a.s2p")


def test_a_network_goes_in_and_comes_out():
    network = read(version_2("S", S, "[Reference] 25 75")).to_network()
    assert np.allclose(network.s, S) and network.z0[0].tolist() == [25, 75]


@pytest.mark.filterwarnings("ignore")
def test_real_files_agree_with_scikit_rf():
    refused, compared = {}, 0
    for path in real_data("formats").iterdir():
        try:
            sweep = synth.read(path)
        except synth.InputError as error:
            refused[path.name] = error.cause
            continue
        if path.suffix != ".cti":
            file = Touchstone(path)
            peer = renormalize_s(file.s, file.z0, sweep.z0, *[file.s_def or "power"] * 2)
            assert np.allclose(sweep.frequency, file.f) and np.allclose(sweep.s, peer, atol=1e-9), path.name
            compared += 1
    assert compared >= 17
    assert "several sweeps" in refused.pop("citi_2port_ri_swept.cti")
    assert "cut off" in refused.pop("hfss2020_multiport.s3p")
    assert "no column is named as an S-parameter" in refused.pop("keysight_pna_reim.csv")
    assert not refused
