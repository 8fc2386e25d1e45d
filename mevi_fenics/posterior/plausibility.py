"""Parameters that fit the data, but that a slip in the input explains better than any material."""

from collections.abc import Iterator

import numpy as np

from mevi_fenics.inference.estimate import Estimate
from mevi_fenics.inference.loop import NEGLIGIBLE
from mevi_fenics.posterior.specimen import Specimen
from mevi_fenics.result.names import PASCALS

SOFTEST, STIFFEST = 1.0, 1.2e12
"""Young's modulus in Pa: under that of any gel that holds its shape, and diamond's."""


def implausible(specimen: Specimen, estimate: Estimate) -> Iterator[str]:
    """A warning for each parameter whose median is out of the range of ordinary materials."""
    medians, columns = {}, {}
    for i, parameter in enumerate(specimen.law.parameters):
        if parameter.name not in estimate.unidentified:
            median = np.median(estimate.parameters[:, i])
            medians[parameter.name] = parameter.bounded(median, np.exp)
            columns[parameter.name] = i

    if medians.get("loss_factor", 0) < -NEGLIGIBLE:
        cause = "The data's sign convention may have been misjudged."
        yield f"The loss factor is negative, as in no material. {cause}"

    if "poisson" in medians:
        index = columns["poisson"]
        drawn = np.median(estimate.parameters[:, index, None] + estimate.draws[:, index], axis=0)
        if specimen.law.parameters[index].bounded(drawn.max(), np.exp) < 0:
            yield (
                f"The Poisson ratio is {medians['poisson']:.2f}, so the specimen widens as it "
                "stretches. Few materials do. The sign of one component may be flipped, as when y "
                "points down in an image and up in its displacements."
            )

    unit = specimen.problem.modulus_unit
    if specimen.driven and "youngs_modulus" in medians and unit in PASCALS:
        pascals = medians["youngs_modulus"] * PASCALS[unit]
        if not SOFTEST < pascals < STIFFEST:
            if pascals > SOFTEST:
                size = f"{pascals / 1e9:,.0f} GPa, above diamond's"
            else:
                size = f"{pascals:.2g} Pa, below any gel's"
            yield f"Young's modulus is about {size}. Check the units of {_inputs(specimen)}."


def _inputs(specimen: Specimen) -> str:
    """The inputs that set the modulus's scale, in words."""
    if specimen.has_waves:
        return "the frequency, the density and the coordinates"
    has_thickness = specimen.problem.thickness and specimen.points.shape[1] == 2
    thickness = "the thickness, " if has_thickness else ""
    return f"the load, {thickness}the coordinates and the displacements"
