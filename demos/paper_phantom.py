"""The phantom of doi:10.1016/j.cma.2026.119208, as a synthetic twin: does a law that holds raise a false alarm?

No boundary condition is known, so the modulus is relative to a strip at the bottom. The inclusion is 1.77 times as
stiff. We fit it with the paper's vague prior, which ties no cell to another, and then with the default prior.
"""

from dataclasses import replace
from pathlib import Path
from statistics import NormalDist

import numpy as np
from matplotlib.colors import LogNorm
from paper_common import flags, grid, paint, save, show, specimen, width

import mevi_fenics as mevi
from mevi_fenics.result.sampling import along_line

RATIO, CENTRE, RADIUS = 1.77, (11, 14), 5


def main(output: Path, vertices: int | None = None, **options) -> dict[str, dict[str, float]]:
    """Draw the figure, and return the measures under each prior."""
    problem, figures = specimen("phantom", vertices).problem(), {}
    figure, axes = grid(2, 4, (3.9, 3.3))
    for row, prior in zip(axes, ("vague", "adaptive"), strict=True):
        result = mevi.infer(replace(problem, law=mevi.laws.plane_stress(0.495, prior=prior)), **options).result
        fields = result.cell_data
        paint(row[0], result, fields["youngs_modulus"], f"Relative modulus, {prior} prior", vmin=0.8, vmax=2)
        paint(row[1], result, width(fields), "95% interval", norm=LogNorm(1e-3, 1), cmap="cividis")
        paint(row[2], result, fields["constitutive_precision"], "Precision", norm=LogNorm(1, 1e8), cmap="magma")
        violated = sum(region.verdict == "violated" for region in result.summary.regions)
        figures[prior] = band(row[3], result) | {"violated": violated}
    save(figure, output, "phantom")
    return figures


def band(axes, result) -> dict[str, float]:
    """Plot the 99% band along y = 15 mm, and see how much of the inclusion's chord it covers."""
    points, line = along_line(result, (0, 15), (22, 15))
    # The logarithm of the modulus is normal, so the 95% interval gives any other.
    lower, upper = np.log(line["youngs_modulus_lower"]), np.log(line["youngs_modulus_upper"])
    half = (upper - lower) / 2 * NormalDist().inv_cdf(0.995) / NormalDist().inv_cdf(0.975)
    lower, upper = np.exp((lower + upper) / 2 - half), np.exp((lower + upper) / 2 + half)
    x, inside = points[:, 0], np.linalg.norm(points - CENTRE, axis=1) < RADIUS
    axes.fill_between(x, lower, upper, alpha=0.3, label="99% band")
    axes.plot(x, line["youngs_modulus"], label="mean")
    axes.plot(x, np.where(inside, RATIO, 1), "k--", linewidth=1, label="truth")
    axes.set(title="Along y = 15 mm", xlabel="x (mm)", ylabel="Relative modulus", xlim=(0, 22), ylim=(0.5, 2.5))
    axes.legend(loc="lower center", fontsize="small")
    return {
        "ratio": np.median(line["youngs_modulus"][inside]),
        "covered": ((lower <= RATIO) & (upper >= RATIO))[inside].mean(),
        "band": np.median((upper - lower)[inside]) / RATIO,
    }


if __name__ == "__main__":
    show(main(**flags(__doc__)))
