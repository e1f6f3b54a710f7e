"""The fitting methods. Each finds the common poles of some samples, for a given order.

All but AAA are from Deschrijver and Dhaene, "Univariate Rational Macromodeling of High-Speed Passive
Components: a Comparative Study".
"""

from collections.abc import Callable
from functools import partial

from synth.data.errors import InputError
from synth.rational.methods import (
    aaa,
    chebyshev,
    forsythe,
    kalman,
    lanczos,
    legendre,
    power,
    sanathanan_koerner,
    shanks,
    thiele,
    vector,
)
from synth.rational.methods.estimate import Estimate
from synth.rational.samples import Samples

Method = Callable[[Samples, int], Estimate]

METHODS: dict[str, Method] = {
    "vector": vector.estimate,
    "power": partial(shanks.estimate, bases=power.bases),
    "chebyshev1": partial(shanks.estimate, bases=chebyshev.first_kind),
    "chebyshev2": partial(shanks.estimate, bases=chebyshev.second_kind),
    "legendre": partial(shanks.estimate, bases=legendre.bases),
    "lanczos": partial(shanks.estimate, bases=lanczos.bases),
    "forsythe": partial(shanks.estimate, bases=forsythe.bases),
    "kalman": kalman.estimate,
    "shanks": shanks.estimate,
    "sanathanan-koerner": sanathanan_koerner.estimate,
    "thiele": thiele.estimate,
    "aaa": aaa.estimate,
}
VALUES_ONLY = ("thiele", "aaa")  # These cannot use derivatives.


def method_name(text: str) -> str:
    """A method's name as `METHODS` spells it."""
    name = str(text).strip().lower()
    if name not in METHODS:
        raise InputError(f"{text!r} is not a fitting method", f"Choose one of {', '.join(METHODS)}.")
    return name
