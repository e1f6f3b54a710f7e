"""`extract`: from a sweep to a verified coupling matrix."""

import numpy as np

from synth.coupling.extraction import resonances, seeds
from synth.coupling.extraction.model import Model
from synth.coupling.extraction.result import Extraction
from synth.coupling.extraction.samples import Samples
from synth.coupling.extraction.uncertainty import Posterior
from synth.coupling.extraction.units import feeds_of, filter_of, matrix_of
from synth.coupling.matrix import CouplingMatrix
from synth.coupling.topology import Topology
from synth.data.arrays import rms
from synth.data.band import Band
from synth.data.check import Check
from synth.data.ports import through_feeds
from synth.data.sweep import Network, Sweep, as_sweep

LIMIT = 0.02


def extract(
    sweep: Sweep | Network,
    *,
    order: int | None = None,
    f0: float | None = None,
    bw: float | None = None,
    topology: str | Topology | None = None,
    dispersion: bool = False,
    start: Extraction | CouplingMatrix | None = None,
    near: CouplingMatrix | None = None,
    limit: float = LIMIT,
) -> Extraction:
    """Fit a coupling matrix to a band-pass filter's S-parameters."""
    sweep = as_sweep(sweep)
    if sweep.ports != 2:
        raise sweep.refusal(f"the sweep has {sweep.ports} ports", "Give a two-port sweep of the filter.")
    known = start.matrix if isinstance(start, Extraction) else start
    if known is not None:
        order, f0, bw = order or known.order, f0 or known.f0, bw or known.bw
        topology = topology or Topology.from_mask(known.values)
    if order is None or f0 is None or bw is None:
        raise sweep.refusal("the order or the band is missing", "Give --order, --f0 and --bw.")
    band, shape = Band(f0, bw), Topology.parse(topology or "folded", order)
    inside = abs(band.lowpass(sweep.frequency)) <= 3
    if inside.sum() < 2 * order + 10:
        raise sweep.refusal("the band lies outside the sweep", "Check --f0 and --bw.")
    part = Sweep(sweep.frequency[inside], sweep.s[inside], sweep.z0, sweep.source, sweep.notes)
    samples = Samples.of(part, band).thinned(600)
    rough = resonances.rough_feeds(samples)
    poles = resonances.find_poles(samples, rough, order).poles
    seed = seeds.from_poles(samples, resonances.scan_feeds(samples, rough, poles), poles)
    guide = near or known
    target = None if guide is None else filter_of(guide, (), band).values
    held = None if known is None or dispersion else filter_of(known, (), band).slope
    model = Model(samples, shape, held_slope=held)
    fit = model.fit(seeds.in_topology(seed, shape, target))
    if known is not None:
        feeds = start.feeds if isinstance(start, Extraction) else feeds_of(fit.state, band)
        warm = model.fit(filter_of(known, feeds, band))
        fit = warm if warm.rms < 1.02 * fit.rms else fit
    fit = fit.refit(dispersion=dispersion, tolerance=1e-8)
    matrix, feeds = matrix_of(fit.state, band, Posterior(fit).errors.values), feeds_of(fit.state, band)
    error = rms(through_feeds(matrix.response(part.frequency), feeds, part.frequency) - part.s)
    advice = "The order, the band or the topology is likely wrong."
    check = Check("matrix against data", error, float(np.hypot(limit, fit.noise)), "complex rms", advice)
    return Extraction(matrix, shape, feeds, part, error, (check,))
