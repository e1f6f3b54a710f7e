"""Built circuits for the tests and benchmarks of `refine`, simulated by code that shares nothing with it.

A design is a list of parts (name, net, net, value), with the ports on the nets "a" and "b". A line has two
values, and a coupling names its coils in the place of nets.
"""

from pathlib import Path

import numpy as np
from scipy.signal import cheb1ap

from synth import Sweep

N, P = 1e-9, 1e-12


def ladder(arms):
    """A design from arms (position, joint, L, C), whose parts are numbered by their arm."""
    last = sum(arm[0] == "series" for arm in arms)
    nets, parts, node = ["a", *(f"n{k}" for k in range(1, last)), "b"], [], 0
    for k, (position, joint, inductance, capacitance) in enumerate(arms, 1):
        start, end = nets[node], nets[node + 1] if position == "series" else "0"
        node += position == "series"
        middle = f"m{k}" if joint == "+" and inductance and capacitance else None
        parts += [(f"L{k}", start, middle or end, inductance)] if inductance else []
        parts += [(f"C{k}", middle or start, end, capacitance)] if capacitance else []
    return parts


def chebyshev(order, ripple=0.1):
    """The prototype's values g, for an odd order."""
    spread = -cheb1ap(order, ripple)[1].real.min()
    a, g = np.sin((2 * np.arange(order) + 1) * np.pi / (2 * order)), []
    for k in range(order):
        g.append(
            4 * a[k - 1] * a[k] / ((spread**2 + np.sin(k * np.pi / order) ** 2) * g[-1])
            if k
            else 2 * a[0] / spread
        )
    return np.array(g)


def low_pass(order, cut=100e6):
    w = 2 * np.pi * cut
    return ladder(
        [
            ("series", "+", g * 50 / w, None) if k % 2 else ("shunt", "|", None, g / 50 / w)
            for k, g in enumerate(chebyshev(order))
        ]
    )


def high_pass(order, cut=100e6):
    w = 2 * np.pi * cut
    return ladder(
        [
            ("shunt", "|", 50 / g / w, None) if k % 2 else ("series", "+", None, 1 / (g * 50 * w))
            for k, g in enumerate(chebyshev(order))
        ]
    )


def band_pass(order, centre=100e6, share=0.4):
    w, arms = 2 * np.pi * centre, []
    for k, g in enumerate(chebyshev(order) / share):
        arms.append(
            ("series", "+", g * 50 / w, 1 / (g * 50 * w)) if k % 2 else ("shunt", "|", 50 / g / w, g / 50 / w)
        )
    return ladder(arms)


def top_coupled(order, centre=150e6, share=0.06, inductance=47 * N):
    w, g = 2 * np.pi * centre, chebyshev(order)
    total = 1 / (w * w * inductance)
    end = np.sqrt(share * w * total / (50 * g[0]))
    inner = list(share * total / np.sqrt(g[1:] * g[:-1]))
    outer = end / (w * np.sqrt(1 - (50 * end) ** 2))
    seen = [outer / (1 + (w * outer * 50) ** 2), *inner, outer / (1 + (w * outer * 50) ** 2)]
    arms = [("series", "+", None, outer)]
    for k, coupling in enumerate([*inner, outer]):
        arms += [("shunt", "|", inductance, total - seen[k] - seen[k + 1]), ("series", "+", None, coupling)]
    return ladder(arms)


ELLIPTIC = ladder(
    [
        ("shunt", "|", None, 33 * P),
        ("series", "|", 91 * N, 5.1 * P),
        ("shunt", "|", None, 51 * P),
        ("series", "|", 68 * N, 15 * P),
        ("shunt", "|", None, 27 * P),
    ]
)
BRIDGED_T = [
    ("C1", "a", "m", 47 * P),
    ("C2", "m", "b", 47 * P),
    ("L1", "a", "b", 150 * N),
    ("R1", "m", "0", 33.0),
    ("C3", "b", "0", 10 * P),
]
COUPLED_COILS = [
    ("C1", "a", "m", 8.2 * P),
    ("C2", "m", "0", 15 * P),
    ("L1", "m", "0", 110 * N),
    ("L2", "n", "0", 110 * N),
    ("K1", "L1", "L2", 0.07),
    ("C3", "n", "0", 15 * P),
    ("C4", "n", "b", 8.2 * P),
]
STUBS = [
    ("T1", "a", "x", (40.0, 100e-12)),
    ("T2", "a", "m", (95.0, 110e-12)),
    ("T3", "m", "y", (25.0, 100e-12)),
    ("T4", "m", "b", (95.0, 90e-12)),
    ("T5", "b", "z", (40.0, 100e-12)),
]


def crystal_ladder(count=4, coupling=330 * P):
    """Cohn's filter of 10 MHz crystals, each with its motional arm and its holder's capacitance."""
    nets, parts = ["a", *(f"n{k}" for k in range(count + 1)), "b"], []
    for k in range(1, count + 1):
        parts += [(f"Lm{k}", nets[k], f"x{k}", 0.0126651), (f"Cm{k}", f"x{k}", f"y{k}", 20e-15)]
        parts += [(f"Rm{k}", f"y{k}", nets[k + 1], 8.0), (f"Cp{k}", nets[k], nets[k + 1], 4 * P)]
        parts += [(f"C{k}", nets[k + 1], "0", coupling)] * (k < count)
    return [("Ca", "a", nets[1], coupling), *parts, ("Cb", nets[-2], "b", coupling)]


# Each with the ends of its sweep.
DESIGNS = {
    "low-pass": (low_pass(7), 1e6, 250e6),
    "high-pass": (high_pass(7), 10e6, 300e6),
    "elliptic": (ELLIPTIC, 1e6, 300e6),
    "band-pass": (band_pass(5), 50e6, 180e6),
    "top-coupled": (top_coupled(3), 120e6, 185e6),
    "narrow": (top_coupled(5, share=0.03), 140e6, 160e6),
    "bridged T": (BRIDGED_T, 1e6, 300e6),
    "coupled coils": (COUPLED_COILS, 60e6, 140e6),
    "stubs": (STUBS, 50e6, 4e9),
    "crystals": (crystal_ladder(), 9.9985e6, 10.004e6),
}


def values(design):
    """Each value by its name in `refine`."""
    found = {}
    for name, _, _, value in design:
        found |= dict(zip((name, f"{name}.TD"), np.atleast_1d(value).tolist(), strict=False))
    return found


def changed(design, factors):
    """The design with some values multiplied."""
    return [
        (
            name,
            a,
            b,
            tuple(x * factors.get(key, 1) for x, key in zip(value, (name, f"{name}.TD"), strict=True))
            if name[0] == "T"
            else value * factors.get(name, 1),
        )
        for name, a, b, value in design
    ]


def write(design, path="design.cir", pins="a b"):
    lines = [
        f"{name} {a} 0 {b} 0 Z0={value[0]:.12g} TD={value[1]:.12g}"
        if name[0] == "T"
        else f"{name} {a} {b} {value:.12g}"
        for name, a, b, value in design
    ]
    Path(path).write_text("\n".join(["* design", f".subckt mine {pins}", *lines, ".ends", ""]))
    return Path(path)


def response(design, f, *, q=80.0, capacitor_q=1e3, pad=0.0, winding=0.0, lead=0.0, ports="ab"):
    """S by plain nodal admittances. Coils have skin loss, with `q` in the middle of the sweep."""
    s, root = 2j * np.pi * f, np.sqrt(f * np.median(f))
    nets = list(
        dict.fromkeys([*ports, *(x for part in design if part[0][0] != "K" for x in part[1:3] if x != "0")])
    )
    unit = dict(zip(nets, np.eye(len(nets)), strict=True)) | {"0": np.zeros(len(nets))}
    y = np.zeros((len(f), len(nets), len(nets)), complex)

    def stamp(admittance, first, second):
        y[:] += np.multiply.outer(admittance + 0 * s, np.outer(first, second))

    coils = [part for part in design if part[0][0] == "L"]
    z, place = np.zeros((len(f), len(coils), len(coils)), complex), {x[0]: k for k, x in enumerate(coils)}
    for name, a, b, value in design:
        across, motional = unit.get(a, 0) - unit.get(b, 0), name[1] == "m"
        if name[0] == "R":
            stamp(1 / value, across, across)
        elif name[0] == "C":
            stamp(
                s * value if motional else 1 / (1 / (s * value * (1 - 1j / capacitor_q)) + s * lead),
                across,
                across,
            )
        elif name[0] == "L":
            z[:, place[name], place[name]] = value * (s + 2 * np.pi * root / q * (not motional))
            stamp(s * winding * (not motional), across, across)
        elif name[0] == "K":
            i, j = place[a], place[b]
            z[:, i, j] = z[:, j, i] = s * value * np.sqrt(coils[i][3] * coils[j][3])
        else:
            angle = value[1] * (s + np.pi * root / (2 * q))
            for near, far in ((unit[a], unit[b]), (unit[b], unit[a])):
                stamp(1 / (value[0] * np.tanh(angle)), near, near)
                stamp(-1 / (value[0] * np.sinh(angle)), near, far)
    if coils:
        incidence = np.array([unit[a] - unit[b] for _, a, b, _ in coils])
        y += incidence.T @ np.linalg.inv(z) @ incidence
    for net in nets:
        stamp(s * pad * (net[0] not in "xyz") + (net in list(ports)) / 50, unit[net], unit[net])
    return np.linalg.inv(y)[:, : len(ports), : len(ports)] / 25 - np.eye(len(ports))


def measure(
    design,
    low,
    high,
    *,
    seed=0,
    points=201,
    noise=1e-3,
    delays=(120e-12, 200e-12),
    cable=0.0,
    mismatch=0.0,
    **board,
):
    """A sweep behind cables that lose so many nepers at its top, and a calibration with some `mismatch`."""
    random, f = np.random.default_rng(seed), np.linspace(low, high, points)
    s = response(design, f, **board)
    ports = s.shape[1]
    gain = np.exp(-np.outer(2j * np.pi * f, delays[:ports]) - cable * np.sqrt(f / high)[:, None])
    s = s * gain[:, :, None] * gain[:, None]
    directivity, match = mismatch * np.exp(2j * np.pi * random.random((2, ports)))
    s = np.diag(directivity) + s @ np.linalg.inv(np.eye(ports) - match[:, None] * s)
    return Sweep(f, s + random.normal(0, noise / np.sqrt(2), (*s.shape, 2)) @ [1, 1j])


def built(design, random, *, scatter=0.02, wrong=1):
    """A unit whose parts scatter evenly within a share. Some are 20 % to 120 % off either way."""
    names = list(values(design))
    factors = {name: random.uniform(1 - scatter, 1 + scatter) for name in names}
    for name in (name for name in names if name.startswith("Cm")):  # Crystals are matched within 10 ppm.
        factors[name] = random.uniform(1 - 2e-5, 1 + 2e-5) / factors[f"L{name[1:]}"]
    chosen = random.choice([x for x in names if x[1] not in "mp"], wrong, replace=False).tolist()
    factors |= {name: np.exp(random.uniform(0.18, 0.8) * random.choice([-1, 1])) for name in chosen}
    return changed(design, factors), chosen
