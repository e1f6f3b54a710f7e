"""Screw logs as spreadsheets save them."""

import pytest

import synth
from synth.coupling.example import example_design
from synth.files.screw_log import read_log
from synth.tuning.screws import Column

PLAIN = "file,Vis é:1,L12:1-2\na.s2p,2.95,15\nb 2.s2p,-0.5,14.75\n3.s2p,3,1e1\n"
EUROPEAN = PLAIN.replace(",", ";").replace(".9", ",9").replace(".5", ",5").replace(".7", ",7")


@pytest.mark.parametrize(
    "text, encoding",
    [
        (PLAIN, "utf-8"),
        (PLAIN, "utf-8-sig"),
        (EUROPEAN.replace("\n", "\r\n"), "cp1252"),
        (EUROPEAN.replace(";", "\t"), "utf-16"),
        ("sep=;\n" + EUROPEAN, "utf-8"),
        ("Tuning log; unit 17; 3 May\nfile of: bench 2;;\n;;\n" + EUROPEAN + ";;\n", "utf-8"),
        ("# " + PLAIN, "utf-8"),
        (PLAIN.replace("2.95", '"2,95"').replace("-0.5", '"−0,5"').replace("14.75", '"14,75"'), "utf-8"),
        (PLAIN.replace("file", "File name").replace(":1-2", " : 1 – 2").replace(",", ", "), "utf-8"),
    ],
)
def test_every_form_reads_the_same(tmp_path, text, encoding):
    (tmp_path / "log.csv").write_bytes(text.encode(encoding))
    log = read_log(tmp_path / "log.csv")
    assert log.screws == (Column("Vis é", "1"), Column("L12", "1-2"))
    assert log.files == (tmp_path / "a.s2p", tmp_path / "b 2.s2p", tmp_path / "3.s2p")
    assert log.positions.tolist() == [[2.95, 15], [-0.5, 14.75], [3, 10]]


def test_units_other_columns_and_paths_from_windows(tmp_path):
    (tmp_path / "a.s2p").touch()
    (tmp_path / "log.csv").write_text(
        "Date,file,A (mm):1,B:s-1 [°],Remark\nMay,C:\\data\\a.s2p,1,2,fine\n", "utf-8"
    )
    log = read_log(tmp_path / "log.csv")
    assert log.screws == (Column("A", "1", "mm"), Column("B", "S-1", "°"))
    assert log.files == (tmp_path / "a.s2p",) and log.ignored == ("Date", "Remark")
    (tmp_path / "log.csv").write_text("file;A:1;B:2\n-;mm;-\na.s2p;1,5;2\n")
    assert [x.unit for x in read_log(tmp_path / "log.csv").screws] == ["mm", ""]
    (tmp_path / "log.csv").write_text("file;A:1;B:2\n;[mm];turns\na.s2p;1,5;2\n")
    assert read_log("log.csv").screws == (Column("A", "1", "mm"), Column("B", "2", "turns"))


@pytest.mark.parametrize(
    "text, message",
    [
        ("name,A:1\na,1\n", "no header"),
        ("file,A,B\na,1,2\n", "no header"),
        ("file,A:1,A:2\na,1,2\n", "line 1: two screws"),
        ("file,A:1,B:1-2-3\na,1,2\n", "names no resonator"),
        ("file,A:1,B:2\na,1,2\nb,,2\n", "line 3: the column 'A:1' is empty"),
        ("file,A:1,B:2\na,1,2\nb,1,5,2\n", "line 3: this row has 4 cells"),
        ("file,A:1\na,1\nb,nan\n", "line 3: 'nan' is not a finite"),
        ("file,A:7\na,1\nb,2\nc,3\n", "the target lacks"),
        ("file,A:1-3\na,1\nb,2\nc,3\n", "the target lacks"),
        ("file,A:1\n", "0 usable sweeps"),
        ("file,A:1\na,1\nb,1\nc,1\n", "no screw moves"),
        ("file,A:1\na,1\nb,2\nc,3\n", "a: there is no such file"),
    ],
)
def test_a_bad_log_is_refused(tmp_path, text, message):
    (tmp_path / "log.csv").write_text(text)
    with pytest.raises(synth.InputError, match=message):
        synth.calibrate("log.csv", example_design())
