"""From the name of a law that a result suggests to that law, set up for the same specimen."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mevi_fenics.errors import InputError
from mevi_fenics.io.case import material
from mevi_fenics.model.law import Law
from mevi_fenics.result.records import Summary

_THIN_IN_2D = ("plane_stress", "orthotropic", "von_mises", "hill48")
_RUBBERS = ("hyperelastic", "fibre_reinforced")


def likely_law(name: str, failed: Law, summary: Summary, gdim: int, keys: Mapping[str, Any]) -> Law:
    """The built-in law of this name, with the plane, Poisson ratio and direction of a failed law.

    Args:
        name: One of the summary's ``laws_to_try``.
        failed: The law that was fitted, and failed.
        summary: The failed law's result. Its first region with a direction gives one, if `keys` and
            the failed law have none.
        gdim: The specimen's dimension.
        keys: The keys of a case's ``[material]``, which take precedence.

    Raises:
        InputError: If the law cannot be set up for this specimen.
    """
    is_thin = gdim == 2 and (failed.name in _THIN_IN_2D or bool(failed.constants.get("thin")))
    if name == "orthotropic" and gdim == 2 and not is_thin:
        name = "transversely_isotropic"
    if name in _THIN_IN_2D and gdim == 2 and not is_thin:
        raise InputError("In 2D it is for a thin sheet, and this specimen is in plane strain.")
    settings = {"thin": is_thin} | _poisson(name, failed)
    if name == "orthotropic":
        settings["prior"] = failed.parameters[0].prior
    direction = _direction(failed, summary)
    if direction:
        settings["direction"] = direction
    for key, value in keys.items():
        is_image = key == "direction" and material.is_image(value)
        if not is_image:
            settings[key] = value
    if name == "transversely_isotropic" and "poisson" in summary.constants:
        settings["poisson"] = summary.constants["poisson"]["mean"]  # this law cannot infer it
    maker = material.find(name, gdim=gdim, thin=is_thin, folder=Path())
    return material.make(name, maker, settings, gdim)


def _direction(failed: Law, summary: Summary) -> Any:
    """The failed law's direction, or else that of the first region with one, or else None."""
    if failed.constants.get("direction"):
        return failed.constants["direction"]
    for region in summary.regions:
        if region.direction:
            return region.direction
    return None


def _poisson(name: str, failed: Law) -> dict[str, Any]:
    """The keyword for the Poisson ratio.

    A linear law's ratio says nothing of a rubber, which is then left incompressible.
    """
    if name in _RUBBERS and failed.balance.kinematics != "deformation_gradient":
        return {}
    return {"poisson": 0.5 if failed.name == "incompressible" else failed.constants.get("poisson")}
