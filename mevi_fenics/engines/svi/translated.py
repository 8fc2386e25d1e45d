"""A law as the torch operators store it."""

from typing import TypedDict

import scipy.sparse as sp

from mevi_fenics.model.program import Listing


class Translated(TypedDict):
    """A law as plain data: a sparse operator on the field, and then a program.

    A law that is linear in the strain is written ``Σₖ fₖ(parameters) Cₖ strain``, and each constant ``Cₖ`` is folded
    into the strain operator. Isotropic elasticity is then one sparse product, one exponential and one product.

    Attributes:
        linear: Whether the law took that form.
        shape: Cells, stress points in each, and entries of the stress.
        operator: Gives each ``Cₖ strain``, or else the strain.
        listing: Gives each ``fₖ`` from the unbounded parameters, or else the stress from the strain and them.
    """

    linear: bool
    shape: list[int]
    operator: sp.csr_array
    listing: Listing
