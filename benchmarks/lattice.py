"""The lattice's error and speed against those of `scipy.signal.sosfilt`, and its coefficient rounding.

python benchmarks/lattice.py
"""

from support import best_time, print_table, real_data  # isort: skip

import ctypes
import shutil
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from scipy import signal

import synth

NOISE = np.random.default_rng(0).normal(size=1_000_000)
ORDERS = (4, 8, 16, 24, 48)
FAMILIES = {
    "elliptic, 0.05": lambda n: signal.ellip(n, 0.5, 2.5 * max(n, 24), 0.05, output="sos"),
    "Butterworth, 0.01": lambda n: signal.butter(n, 0.01, output="sos"),
    "Chebyshev band-pass": lambda n: signal.cheby1(n // 2, 0.5, [0.3, 0.31], "band", output="sos"),
    "FIR": lambda n: signal.tf2sos(signal.firwin(n + 1, 0.27), 1),
}


def accuracy(order):
    row, times = [order], []
    for design in FAMILIES.values():
        sos = design(order)
        times.append(best_time(partial(synth.lattice, sos=sos), 1))
        error = synth.lattice(sos=sos).filter(NOISE[:20_000]) - signal.sosfilt(sos, NOISE[:20_000])
        row.append(f"{abs(error).max():.0e}")
    return [*row, f"{min(times):.2f} to {max(times):.2f}"]


def compiled(found, folder):
    source, library = folder / "lattice.c", folder / f"lattice{found.delays}.so"
    source.write_text(synth.export(found, "c"))
    subprocess.run(["cc", "-O2", "-shared", "-fPIC", source, "-o", library], check=True)
    run = ctypes.CDLL(str(library)).lattice_filter
    run.argtypes = [ctypes.c_void_p] * 3 + [ctypes.c_size_t]
    state, output = np.zeros(found.delays, complex), np.empty_like(NOISE)
    return lambda: run(state.ctypes.data, NOISE.ctypes.data, output.ctypes.data, len(NOISE))


def speed(order, folder):
    sos = signal.butter(order, 0.3, output="sos")
    found = synth.lattice(sos=sos)
    own, peer = (1 / best_time(partial(run, NOISE)) for run in (found.filter, partial(signal.sosfilt, sos)))
    native = 1 / best_time(compiled(found, folder), 2) if shutil.which("cc") else "no compiler"
    return [order, own, peer, own / peer, native]


def rounding():
    filters = {
        "elliptic 6, 0.3": signal.ellip(6, 0.5, 60, 0.3, output="sos"),
        "elliptic 8, 0.02": signal.ellip(8, 0.5, 60, 0.02, output="sos"),
        "Butterworth 12, 0.01": signal.butter(12, 0.01, output="sos"),
        "Chebyshev band 10": signal.cheby1(5, 0.1, [0.49, 0.51], "band", output="sos"),
    }
    for name, sos in filters.items():
        forms = synth.lattice(sos=sos).rounded(16).values()
        yield [name, *(f"{form.error:.1e}" if form.stable else "unstable" for form in forms)]


def real_filters():
    for name in (
        "bandpass/ku10-tuned",
        "bandpass/stripline6",
        "bandpass/combline5-iridium",
        "lumped/lc5-lowpass",
    ):
        if path := real_data(f"{name}.s2p"):
            sweep = synth.read(path)
            found = synth.lattice(sweep)
            yield [
                path.stem,
                found.delays,
                f"{found.checks[-1].value:.1e}",
                best_time(partial(synth.lattice, sweep), 1),
            ]


if __name__ == "__main__":
    print_table(["Order", *FAMILIES, "Synthesis (s)"], map(accuracy, ORDERS))
    with tempfile.TemporaryDirectory() as scratch:
        columns = ["Order", "`filter` (MS/s)", "`sosfilt` (MS/s)", "Ratio", "lattice.c (MS/s)"]
        print_table(columns, (speed(order, Path(scratch)) for order in ORDERS))
    print_table(["Largest error with 16 bits", "Lattice", "Direct form", "Biquads"], rounding())
    print_table(["Sweep", "Delays", "rms error / peak", "Time (s)"], real_filters())
