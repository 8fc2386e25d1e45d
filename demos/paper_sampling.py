"""The sampling study of doi:10.1016/j.cma.2026.119208: fewer points, and then only one component.

The paper's 100% is four values for each unknown, and its 25% is one. Its 12.5% keeps only the vertical component,
and there its precision map loses the inclusion.
"""

from pathlib import Path

from paper_common import flags, measures, save, show, side_by_side, specimen

import mevi_fenics as mevi
from mevi_fenics.synthetic import Noise, Sampling


def main(output: Path, vertices: int = 64, **options) -> dict[str, dict[str, float]]:
    """Draw the figure, and return the measures of each sampling."""
    brain, noise = specimen("brain", vertices), Noise(percent=0.1, known=True)
    samplings = {
        "100%": Sampling(grid=[2 * vertices - 1] * 2),
        "25%": Sampling(grid=[vertices] * 2),
        "12.5%": Sampling(grid=[vertices] * 2, components="y"),
    }
    results = {
        name: mevi.infer(brain.measured(noise=noise, sampling=sampling).problem(), **options).result
        for name, sampling in samplings.items()
    }
    save(side_by_side(results), output, "sampling")
    return {name: measures(result, brain) for name, result in results.items()}


if __name__ == "__main__":
    show(main(**flags(__doc__)))
