"""The fitting methods. Each finds the common poles of some samples, for a given order.

They come in three families: `vector` fitting, `polynomial` ratios from a linearised error, and
`interpolation` through chosen samples. All but AAA are from Deschrijver and Dhaene, "Univariate Rational
Macromodeling of High-Speed Passive Components: a Comparative Study", which is called the survey here.
"""

from collections.abc import Callable
from functools import partial

from synth.data.limits import check_choice
from synth.rational.methods import interpolation, polynomial, vector
from synth.rational.methods.estimate import Estimate
from synth.rational.samples import Samples

METHODS: dict[str, Callable[[Samples, int], Estimate]] = {
    "vector": vector.estimate,
    "power": partial(polynomial.shanks, bases=polynomial.power_bases),
    "chebyshev1": partial(polynomial.shanks, bases=polynomial.chebyshev1_bases),
    "chebyshev2": partial(polynomial.shanks, bases=polynomial.chebyshev2_bases),
    "legendre": partial(polynomial.shanks, bases=polynomial.legendre_bases),
    "lanczos": partial(polynomial.shanks, bases=polynomial.lanczos_bases),
    "forsythe": partial(polynomial.shanks, bases=polynomial.forsythe_bases),
    "kalman": polynomial.kalman,
    "shanks": partial(polynomial.shanks, bases=polynomial.dual_lanczos_bases),
    "sanathanan-koerner": polynomial.sanathanan_koerner,
    "thiele": interpolation.thiele,
    "aaa": interpolation.aaa,
}
VALUES_ONLY = ("thiele", "aaa")  # These cannot use derivatives.


def method_name(text: str) -> str:
    """A method's name as `METHODS` spells it."""
    name = str(text).strip().lower()
    check_choice(name, METHODS, "a fitting method")
    return name
