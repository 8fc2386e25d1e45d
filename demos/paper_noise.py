"""The noise study of doi:10.1016/j.cma.2026.119208: the same brain slice under three levels of noise.

The paper's decibels mean a deviation of RMS / 10^(dB/10). More noise should widen the intervals, and leave the
inclusion as the one place of low precision.
"""

from pathlib import Path

from paper_common import flags, measures, save, show, side_by_side, specimen

import mevi_fenics as mevi
from mevi_fenics.synthetic import Noise


def main(output: Path, vertices: int | None = None, **options) -> dict[str, dict[str, float]]:
    """Draw the figure, and return the measures of each level."""
    brain, results = specimen("brain", vertices), {}
    for decibels in (35, 30, 25):
        # One forward solve serves all three: only the measurement changes.
        noisy = brain.measured(noise=Noise(percent=100 / 10 ** (decibels / 10), known=True))
        results[f"{decibels} dB"] = mevi.infer(noisy.problem(), **options).result
    save(side_by_side(results), output, "noise")
    return {name: measures(result, brain) for name, result in results.items()}


if __name__ == "__main__":
    show(main(**flags(__doc__)))
