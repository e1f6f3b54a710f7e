"""What a reader converts or doubts reaches the user of each command, and workbooks serve everywhere."""

import json
from pathlib import Path

import numpy as np
import pytest
from support import workbook

import synth
from synth.files.screw_log import read_log

F0, BW = 1e9, 2e7
BAND = "--f0", "1GHz", "--bw", "20MHz"
DESIGN = synth.design(order=3, return_loss=20, f0=F0, bw=BW)
FREQUENCY = np.linspace(0.95e9, 1.05e9, 201)
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def codes(done):
    return [finding["code"] for finding in done.json["findings"]]


def rows_of(s):
    heading = ["Freq (Hz)", *(f"{part}(S{i}{j})" for i in "12" for j in "12" for part in ("re", "im"))]
    return [heading, *np.c_[FREQUENCY, s.reshape(-1, 4).view(float)].tolist()]


@pytest.fixture(autouse=True)
def files(scratch_folder):
    """The design as a sweep, and as coupling bandwidths in MHz."""
    workbook("sweep.xlsx", data=rows_of(DESIGN.response(FREQUENCY)))
    np.savetxt("mhz.csv", DESIGN.values * 20, delimiter=",")


@pytest.mark.parametrize(
    "command",
    [
        ("export", "mhz.csv", "--format", "json"),
        ("topology", "mhz.csv", "--to", "arrow"),
        ("yield", "mhz.csv", "--trials", 10, "--return-loss", 15),
        ("tune", "sweep.xlsx", "--target", "mhz.csv"),
        ("extract", "sweep.xlsx", "--near", "mhz.csv"),
        ("watch", "sweep.xlsx", "--target", "mhz.csv", "--sweeps", 1),
    ],
    ids=lambda command: command[0],
)
def test_each_command_says_that_a_matrix_was_converted(cli, command):
    done = cli(*command, *BAND, "--json")
    assert done.status == 0 and codes(done).count("matrix-converted") == 1
    if command[0] == "watch":
        assert done.err.index("converted") < done.err.index("Open http")
    if command[0] != "export":
        assert "converted to a normalised matrix" in Path("synth-out/report.html").read_text()


def test_a_refusal_repeats_how_an_earlier_file_was_read(cli):
    Path("m.json").write_text(synth.export(DESIGN, "json").replace('"qu"', '"Q"'))
    done = cli("topology", "m.json", "--to", "arrow", "--near", "absent.json", "--json")
    assert codes(done) == ["no-such-file", "key-ignored"] and "'Q'" in done.err
    assert codes(cli("extract", "absent.s2p", "--json")) == ["no-such-file"]


def test_the_unloaded_q_under_another_key_reaches_the_output(cli):
    document = json.loads(synth.export(DESIGN, "json"))
    del document["qu"]
    Path("m.json").write_text(json.dumps(document | {"Qu": 3000}))
    assert cli("export", "m.json", "--format", "json").status == 0
    assert synth.read_matrix("synth-out/matrix.json").unloaded_q.tolist() == [3000] * 3


def test_headings_of_lists_and_signals_count_on_the_command_line(cli):
    Path("poles.csv").write_text("im,re\n0.3,0.6\n-0.3,0.6\n")
    Path("x.csv").write_text("n,x\n0,1\n1,0\n2,0\n")
    assert (
        cli("lattice", "--zeros=-1,-1", "--poles", "poles.csv", "--gain", 0.0625, "--run", "x.csv").status
        == 0
    )
    # The impulse response of (1 + 2/z + 1/z²)/16 over 1 − 1.2/z + 0.45/z², by long division.
    found = synth.read_lattice("synth-out/lattice.json").filter([1, 0, 0])
    assert np.allclose(found, np.array([1, 3.2, 4.39]) / 16)


def test_a_matrix_is_found_among_a_workbooks_sheets(cli):
    labels = ["S", 1, 2, 3, "L"]
    table = [[None, *labels], *([x, *row] for x, row in zip(labels, DESIGN.values.tolist(), strict=True))]
    workbook(about=[["Unit 7"]], limits=[[990, 1010, 0.5], [1030, 1100, 40]], matrix=table)
    assert cli("export", "a.xlsx", *BAND, "--format", "json").status == 0
    assert np.allclose(synth.read_matrix("synth-out/matrix.json").values, DESIGN.values, atol=1e-14)
    workbook(old=table, new=table)
    assert codes(cli("export", "a.xlsx", *BAND, "--format", "json", "--json")) == ["several-sheets"]


def test_a_screw_log_is_found_among_a_workbooks_sheets():
    workbook(limits=[[990, 1010]], log=[["file", "A:1"], ["0.s2p", 0.5], ["1.s2p", -1]])
    log = read_log("a.xlsx")
    assert [x.name for x in log.files] == ["0.s2p", "1.s2p"] and log.positions.tolist() == [[0.5], [-1]]


def test_a_sheet_can_be_chosen_where_a_stored_file_would_serve_too(cli):
    other = synth.design(order=2, return_loss=20, f0=F0, bw=BW)
    workbook(cold=rows_of(DESIGN.response(FREQUENCY)), hot=rows_of(other.response(FREQUENCY)))
    assert codes(cli("darlington", "a.xlsx", "--json")) == ["several-sweeps"]
    assert cli("darlington", "a.xlsx", "--sweep", "hot").status == 0
    assert cli("verify", "synth-out/filter.cir", "a.xlsx", "--sweep", "hot", "-o", "v").status == 0
    assert cli("verify", "synth-out/filter.cir", "a.xlsx", "--sweep", "cold", "-o", "v").status == 1
