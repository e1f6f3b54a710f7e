"""From any network parameters and port impedances to S-parameters on one real impedance for each port."""

import warnings
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from synth.data.arrays import Array
from synth.data.errors import InputError

if TYPE_CHECKING:
    from synth.data.recording import Recording

_STANDARD = 50.0
_NEAR_STANDARD = 0.1  # A solver's port within this share of 50 Ω was meant to be 50 Ω.
_STEADY = 0.02  # A line whose impedance stays this close to one real value is taken to have that value.
_WAVEGUIDE_OHMS = 150.0  # Above any practical coaxial or printed line.


def to_real_references(data: "Recording", keep: list[int]) -> "Recording":
    """S-parameters of the ports with the indices `keep`, with `z0` real and the same at all frequencies."""
    z0 = np.atleast_2d(data.z0)
    if data.parameter != "s":
        target = np.array([_target(port) for port in z0.T])
        s = _convert(f"{data.parameter}2s", data.values, np.tile(target, (len(data.values), 1)))
        data = replace(data, values=s, z0=target, parameter="s")
        data = data.noting(f"Converted to S-parameters on {_ohms(target)}.")
    elif z0.imag.any() or (z0 != z0[0]).any() or (z0.real <= 0).any():
        # A higher mode that is cut off, and not asked for, stays terminated in its own impedance.
        live = [k for k, port in enumerate(z0.T) if k in keep or (port.real > 0).all()]
        data = _renormalise(_above_cut_off(_select(data, live)))
        keep = [live.index(k) for k in keep]
    else:
        data = replace(data, z0=z0[0].real)
    return _select(data, keep)


def _select(data: "Recording", keep: list[int]) -> "Recording":
    if keep == list(range(data.values.shape[1])):
        return data
    return replace(data, values=data.values[:, keep][:, :, keep], z0=data.z0[..., keep])


def _above_cut_off(data: "Recording") -> "Recording":
    z0 = np.broadcast_to(data.z0, data.values.shape[:2])
    carries = (z0.real > 0).all(axis=1)
    if not carries.any():
        raise InputError(
            f"a port impedance has no positive real part ({z0[0, z0[0].real.argmin()]:.4g} Ω), "
            "so that port's mode is cut off and carries no power",
            "Export the data renormalised to 50 Ω, or pick ports that propagate.",
        )
    data = replace(data, frequency=data.frequency[carries], values=data.values[carries], z0=z0[carries])
    if not carries.all():
        data = data.noting(f"Left out the points at which a port is cut off: {(~carries).sum()} in all.")
    return data


def _renormalise(data: "Recording") -> "Recording":
    """Change the references, but for waveguide ports: a filter is matched to its guide at each frequency."""
    order = np.argsort(data.frequency)
    guided = np.array([_is_waveguide(port) for port in data.z0[order].T])
    target = np.where(guided, np.median(data.z0.real, axis=0).round(), [_target(port) for port in data.z0.T])
    old = np.where(guided, target, data.z0)
    if guided.any():
        data = data.noting(
            "Waveguide ports stay referred to their own mode at each frequency; "
            f"{_ohms(target[guided])} is nominal."
        )
    if (old != target).any():
        new = np.tile(target, (len(old), 1))
        data = replace(data, values=_convert("renormalize_s", data.values, old, new, data.waves, data.waves))
        data = data.noting(
            f"Renormalised to {_ohms(target[~guided])} from complex or varying port impedances."
        )
    return replace(data, z0=target)


def _is_waveguide(z0: Array) -> bool:
    """Whether an impedance is high, nearly real, and falls with frequency, as that of a TE mode does."""
    middle = z0[len(z0) // 2]
    falls = z0[-1].real < z0[0].real or z0[0].imag > z0[0].real  # Below cut-off it is inductive.
    return bool(falls and middle.real > _WAVEGUIDE_OHMS and abs(middle.imag) < _STEADY * middle.real)


def _target(z0: Array) -> float:
    """The real reference for a port: its own where it has one, else 50 Ω."""
    typical = float(np.median(z0.real))
    if typical > 0 and (z0 == typical).all():
        return typical
    if abs(z0 - typical).max() < _STEADY * typical and abs(typical / _STANDARD - 1) > _NEAR_STANDARD:
        return float(f"{typical:.3g}")
    return _STANDARD


def _convert(function: str, *arguments: object) -> Array:
    """Call one of scikit-rf's conversions, and refuse data for which it has no answer."""
    import skrf.network

    try:
        with warnings.catch_warnings(action="ignore"):
            s = getattr(skrf.network, function)(*arguments)
        if np.isfinite(s).all():
            return s
    except np.linalg.LinAlgError:
        pass
    raise InputError(
        "the data is singular at some frequency, so it cannot be converted",
        "Export it as S-parameters on 50 Ω.",
    )


def _ohms(values: Array) -> str:
    return ", ".join(f"{value:g}" for value in (values[:1] if (values == values[0]).all() else values)) + " Ω"
