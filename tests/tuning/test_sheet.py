"""The tuning sheet, against published values for four poles with 0.01 dB ripple and 8 MHz."""

import csv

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


def test_the_page_prints_on_one_sheet(page):
    page.set_content(synth.export(MATRIX, "sheet"))
    delays = page.locator("section:last-of-type tbody td:nth-child(3)").all_inner_texts()
    assert list(map(float, delays)) == pytest.approx(DELAYS_NS, rel=5e-4)
    assert page.pdf(format="A4").count(b"/Type /Page\n") == 1
