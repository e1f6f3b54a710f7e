"""`cascade`: the choice between Darlington's exact circuit and a lossy filter's short chain."""

from dataclasses import replace

import numpy as np

from synth.cascades.chain import chain
from synth.darlington.cascade.recovery import check_options
from synth.darlington.cascade.sections import parts
from synth.darlington.cascade.synthesis import Cascade, exact_cascade
from synth.darlington.sources import Source
from synth.data.findings import Call, Finding
from synth.data.limits import check_choice
from synth.data.progress import Progress, silent

_MUCH_SHORTER = 3  # The chain is pointed to if the exact circuit has so many times its elements.
_STOPS = 0.3  # A two-port is a filter if its transmission falls to this share of its peak.


def cascade(
    source: Source,
    *,
    order: int | None = None,
    limit: float | None = None,
    progress: Progress = silent,
    form: str = "exact",
) -> Cascade:
    """A lumped equivalent circuit of a one-port or a reciprocal two-port, by Darlington's synthesis.

    A lossless two-port, S = [h, f; f, ∓h*]/g, becomes one section for each transmission zero, in the order
    that gives a plain LC ladder if the search finds one. A one-port does too, with f f* = g g* − h h*, and
    ends in a resistor. A lossy two-port becomes a lossless four-port, two of whose ports end in resistors.

    In the form "chain", a lossy filter becomes the few sections of its lossless prototype instead. Each
    component gets a Q, and the values, the Qs and the port extensions are fitted to the sweep.

    Parameters
    ----------
    source : Sweep, skrf.Network, CouplingMatrix or RationalModel
        A passive, stable one-port or reciprocal two-port.
    order : int, optional
        The number of poles, which is two for each resonator. It is found if not given.
    limit : float, optional
        The largest allowed rms error in S. By default it is 0.001 for a lossless two-port or a one-port, or
        three times the noise, up to 0.03; 0.02 for a chain; and otherwise 0.01.
    progress : callable, optional
        Called as `progress(done, total)`; `total` is None if it is not known.
    form : {"exact", "chain"}, default "exact"
        Whether all loss is in terminating resistors, or in the components of a short chain.

    Returns
    -------
    Cascade
        The circuit and its checks. One that exceeds the limit is returned too, with `passed` false.

    Raises
    ------
    InputError
        If the source has gain, is unstable, is not reciprocal, or has more than two ports.

    References
    ----------
    The sections are those of Darlington's and Brune's syntheses. For a lossy two-port, see `complete`.

    Examples
    --------
    >>> from synth import Sweep
    >>> f = np.linspace(1e6, 1e9, 50)
    >>> z = 50 + 2j * np.pi * f * 10e-9
    >>> found = cascade(Sweep(f, ((z - 50) / (z + 50))[:, None, None]))
    >>> [(x.arm, x.element.kind, round(x.element.value, 12)) for x in found.sections]
    [('series', 'L', 1e-08), ('shunt', 'R', 50.0)]
    """
    check_options(order, limit)
    check_choice(form, ("exact", "chain"), "a form of cascade")
    if form == "chain":
        return chain(source, order, limit, progress)
    found = exact_cascade(source, order, limit, progress)
    return replace(found, notes=(*found.notes, *_shorter(found)))


def _shorter(found: Cascade) -> list[Finding]:
    """A note if a filter has become a large closed network. A chain has about two elements for each pole."""
    if not found.network or found.sweep.ports != 2:
        return []
    network, through = found.network, abs(found.sweep.s[:, 1, 0])
    windings = sum(np.count_nonzero(resonator.turns) for resonator in network.resonators)
    elements = len(parts(network.resonators)) + len(network.resistors) + 2 * windings
    poles = next(note.values["degree"] for note in found.notes if note.code == "closed-network")
    if elements < _MUCH_SHORTER * 2 * poles or through.min() > _STOPS * through.max():
        return []
    cause = "The netlist has about {elements} elements. A chain of components with finite Q needs far fewer."
    return [Finding("chain-is-shorter", cause, "Use {cure}.", Call(form="chain"), elements=elements)]
