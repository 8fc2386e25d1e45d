"""A spec's regions as materials."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import ufl

from mevi_fenics.errors import InputError
from mevi_fenics.fem.forward import Material
from mevi_fenics.io.case import material
from mevi_fenics.io.units import Units
from mevi_fenics.model.law import Law
from mevi_fenics.synthetic.shapes import marker
from mevi_fenics.synthetic.spec import RegionTable

_VOIGT = {2: [(0, 0), (1, 1), (0, 1)], 3: [(0, 0), (1, 1), (2, 2), (1, 2), (0, 2), (0, 1)]}


def materials(regions: Sequence[RegionTable], gdim: int, units: Units, folder: Path) -> list[Material]:
    """A material for each region. Regions with the same law share one `Law`, and so one form."""
    laws: dict[str, Law] = {}
    made = []
    for region in regions:
        keys = {"thin": regions[0].law == "plane_stress"} | regions[0].law_keys() | region.law_keys()
        if region.voigt is None and repr(keys) not in laws:
            laws[repr(keys)] = _named_law(keys, gdim, folder)
        law = laws[repr(keys)] if region.voigt is None else _matrix_law(region.voigt, gdim)
        modulus = units.number(region.modulus, "stress", "modulus")
        shape = marker(region, gdim)
        made.append(
            Material(law, modulus, where=shape, parameters=region.parameters or {}, loss_factor=region.loss_factor)
        )
    return made


def _named_law(keys: dict[str, Any], gdim: int, folder: Path) -> Law:
    maker = material.find(keys["law"], gdim=gdim, thin=keys.get("thin", False), folder=folder)
    return material.make(keys["law"], maker, keys)


def _matrix_law(voigt: list[list[float]], gdim: int) -> Law:
    pairs = _VOIGT[gdim]
    square = len(voigt) == len(pairs) and all(len(row) == len(pairs) for row in voigt)
    if not (square and np.allclose(voigt, np.transpose(voigt)) and np.linalg.eigvalsh(voigt).min() > 0):
        raise InputError(f"voigt is a symmetric, positive definite matrix of {len(pairs)} rows in {gdim}D.")

    def stress(strain: Any, youngs_modulus: Any) -> Any:
        column = ufl.as_matrix(voigt) * ufl.as_vector([strain[i, j] * (1 if i == j else 2) for i, j in pairs])
        rows = [[column[pairs.index((min(i, j), max(i, j)))] for j in range(gdim)] for i in range(gdim)]
        return youngs_modulus * ufl.as_matrix(rows)

    return Law(stress=stress, name="voigt", gdim=gdim)
