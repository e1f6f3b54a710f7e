"""Advice is spelled for whoever asked, and `next` holds commands that can be run as they stand."""

import pickle
import shlex
from pathlib import Path

import pytest
from support import follow_advice, real_data

import synth
from synth.cli.advice import CommandLine
from synth.cli.main import _parameters
from synth.data.findings import Call, Finding


@pytest.fixture
def example():
    Path("my filter.s2p").write_text(synth.export(synth.example(), "touchstone"))
    return "my filter.s2p"


def advised(line, *cures):
    finding = Finding("test", "Cause.", "", *cures)
    return CommandLine(shlex.split(line), _parameters).findings_data([finding])["next"]


@pytest.mark.parametrize(
    "line, cure, expected",
    [
        ("extract a --order 5 -o x --json", Call(order=6), "extract a --order 6"),
        ("extract -ox --order=5 a --limit 0.1", Call(order=None), "extract a --limit 0.1"),
        ("extract a --out=x", Call(f0=1.95e9, dispersion=True), "extract a --f0 1.95GHz --dispersion"),
        ("extract a --dispersion", Call(dispersion=False), "extract a"),
        ("extract a --ports 1,3 --order 5", Call("cascade"), "darlington a --ports 1,3"),
        ("extract a b --jobs 1", Call(order=6).on("b"), "extract b --jobs 1 --order 6"),
        ("extract -- -a", Call(order=6), "extract --order 6 -- -a"),
        ("verify a b --fit-ports", Call(fit_ports=False), "verify a b --no-fit-ports"),
        ("design --order 4", Call(zeros_at=[-1.5, 2.0]), "design --order 4 --zeros-at=-1.5,2"),
        (
            "tune a --topology 1-3",
            Call(topology=["1-3,2-4", "inline"]),
            "tune a --topology 1-3,2-4 --topology inline",
        ),
        (
            "ladder --stop a --stop=b",
            Call(stop_bands=[(2e8, float("inf"), 40)]),
            "ladder --stop=200MHz:inf:40dB",
        ),
    ],
)
def test_a_cure_becomes_a_whole_command(line, cure, expected):
    assert advised(line, cure) == [expected.split()]


def test_no_command_repeats_or_is_impossible():
    cures = Call(order=5), Call(passive=True), Call(order=6), Call(order=6), Call(topology=None)
    assert advised("extract a --order 5 --limit 1", *cures) == [
        ["extract", "a", "--limit", "1", "--order", "6"]
    ]


@pytest.mark.parametrize(
    "flags, status, code",
    [
        (["--order", 5], 1, "wrong-order"),
        (["--topology", "inline"], 1, "stray-coupling"),
        (["--f0", "3GHz", "--bw", "1MHz"], 2, "band-outside-sweep"),
    ],
)
def test_following_the_advice_ends_in_the_right_filter(cli, example, flags, status, code):
    first = cli("extract", example, *flags, "--json")
    assert first.status == status and first.json["findings"][0]["code"] == code
    then = cli(*first.json["next"][0], "--json")
    assert then.status == 0 and then.json["topology"] == "inline+2-5" and then.json["next"] == []


def test_a_band_that_was_not_given_is_not_blamed(cli):
    """The file is of a nearly matched line, whose faint ripple looks like a resonance."""
    (_, first), (command, last) = follow_advice(
        cli, "extract", real_data("formats/hfss_not_renormalised.s2p")
    )
    assert "no passband" in first.err and "--f0" not in first.err and (command[0], last.status) == ("fit", 0)


def test_the_terminal_ends_with_a_line_to_paste(cli, example):
    last = cli("extract", example, "--order", 5, "-o", "a b").out.splitlines()[-1]
    assert shlex.split(last) == ["Next:", "synth", "extract", example, "--order", "6", "-o", "a b"]
    refused = cli("extract", example, "--f0", "3GHz", "--bw", "1MHz")
    assert refused.err.splitlines()[-1] == "Next: synth extract 'my filter.s2p'"


def test_python_is_told_of_keywords_and_the_command_line_of_flags(cli, example):
    assert "--order 6" in cli("extract", example, "--order", 5, "--json").json["verdict"]
    advice = pickle.loads(pickle.dumps(synth.extract(synth.example(), order=5))).checks[-1].advice
    assert advice == "The data show 6 resonators, not 5. Try `order=6`."
    assert (advice.code, advice.values, advice.cures) == (
        "wrong-order",
        {"seen": 6, "order": 5},
        (Call(order=6),),
    )


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_batch_advises_each_file_alone(cli, example, jobs):
    Path("load.s1p").write_text("# Hz S RI\n1 0 0\n2 0 0\n")
    done = cli("extract", example, "load.s1p", "--order", 5, "--jobs", jobs, "--json").json
    assert done["next"][0] == ["extract", example, "--jobs", str(jobs), "--order", "6"]
    assert ["fit", "load.s1p"] in done["next"] and all("`" not in note for note in done["notes"])


def test_arguments_that_cannot_be_read_give_json_too(cli):
    done = cli("extract", "a.s2p", "--f0", "high", "--json")
    assert done.status == 2 and "'high'" in done.json["error"] and done.json["next"] == []


def test_a_users_braces_stay_text(cli):
    done = cli("extract", "{arg.order}{0}.s2p", "--json")
    assert done.status == 2 and done.json["error"].startswith("{arg.order}{0}.s2p: ")
    assert str(synth.InputError("a {b}", "Mend {c}.")) == "a {b}. Mend {c}."
