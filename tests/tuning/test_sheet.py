"""The tuning sheet, against published values for four poles with 0.01 dB ripple and 8 MHz."""

import csv
import re

import numpy as np
import pytest

import synth

MATRIX = synth.design(order=4, return_loss=-10 * np.log10(1 - 10**-0.001), f0=1e9, bw=8e6)
DELAYS_NS = [56.727, 95.519, 161.87, 147.054]


def test_the_csv():
    rows = list(csv.DictReader(synth.export(MATRIX, "sheet-csv").splitlines()))

    def column(name):
        return [float(row[name]) for row in rows if row[name]]

    assert column("frequency_hz") == pytest.approx([1e9] * 4)
    assert column("bandwidth_hz") == pytest.approx([11.22e6, 8.65e6, 6.35e6, 8.65e6, 11.22e6], rel=1e-3)
    assert np.multiply(column("delay_port1_s"), 1e9) == pytest.approx(DELAYS_NS, rel=5e-4)
    assert np.multiply(column("delay_port2_s"), 1e9) == pytest.approx(DELAYS_NS[::-1], rel=5e-4)


def test_each_step_states_its_conditions():
    rows = list(csv.DictReader(synth.export(MATRIX, "sheet-csv").splitlines()))[:4]
    assert [x["conditions_port1"] for x in rows] == [
        "2 to 4 shorted",
        "3 to 4 shorted",
        "4 shorted",
        "port 2 decoupled",
    ]
    assert [x["conditions_port2"] for x in rows] == [
        "port 1 decoupled",
        "1 shorted",
        "1 to 2 shorted",
        "1 to 3 shorted",
    ]
    # A lossless symmetric filter delays what it reflects as much as what it passes.
    before, after = MATRIX.response([1e9 - 1e3, 1e9 + 1e3])[:, 1, 0]
    terminated = np.angle(before / after) / (2 * np.pi * 2e3)
    stated = re.search(r"terminated, the group delay of S11 is ([\d.]+) ns", synth.export(MATRIX, "sheet"))
    assert (
        float(stated[1]) == pytest.approx(1e9 * terminated, rel=1e-3)
        and 1e9 * terminated < 0.7 * DELAYS_NS[-1]
    )


def test_the_page_prints_on_one_sheet(page):
    page.set_content(synth.export(MATRIX, "sheet"))
    delays = page.locator("section:last-of-type tbody td:nth-child(3)").all_inner_texts()
    assert list(map(float, delays)) == pytest.approx(DELAYS_NS, rel=5e-4)
    assert page.pdf(format="A4").count(b"/Type /Page\n") == 1
