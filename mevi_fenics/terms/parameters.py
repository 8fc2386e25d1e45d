"""A law's parameters as arrays, in the law's order. The first is the modulus."""

from typing import Any

import numpy as np

from mevi_fenics.model.law import Law


def prior_spreads(law: Law) -> np.ndarray:
    """The prior deviation of each unbounded parameter."""
    return np.array([parameter.spread for parameter in law.parameters])


def further_initials(law: Law) -> list[float]:
    """The unbounded initial values of the parameters after the modulus."""
    return [parameter.unbounded(parameter.initial, np.log) for parameter in law.parameters[1:]]


def bounded_by_name(law: Law, unbounded: np.ndarray) -> dict[str, Any]:
    """The law's keyword arguments, from (parameters, ...) unbounded values."""
    pairs = zip(law.parameters, unbounded, strict=True)
    return {parameter.name: parameter.bounded(values, np.exp) for parameter, values in pairs}
