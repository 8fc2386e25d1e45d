"""The proof of concept of doi:10.1016/j.cma.2026.119208: a plausible modulus, and the map that exposes it.

A brain slice holds an anisotropic inclusion, and we fit it with an isotropic law. The fit must report some modulus
there: the paper's is a false soft spot. The constitutive precision shows that this number means nothing.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.colors import LogNorm
from paper_common import covered, flags, grid, measures, on_cells, paint, save, show, specimen, width

import mevi_fenics as mevi
from mevi_fenics.result.sampling import along_line


def main(
    output: Path, vertices: int | None = None, svi_steps: int | None = None, **options
) -> dict[str, dict[str, float]]:
    """Draw the four figures, and return the measures."""
    # Simulate the measurement. The inverse problem sees only the noisy displacements and the known tractions.
    brain = specimen("brain", vertices)
    result = mevi.infer(brain.problem(), **options).result
    exact = on_cells(result, brain.truth())["modulus"]
    save(modulus(result, exact), output, "modulus")
    save(profile(result, exact), output, "slice")
    save(stresses(result, on_cells(result, brain.stresses())), output, "stresses")

    # Only SVI has an ELBO. It starts from the Newton solution, and takes a few minutes to converge.
    svi = result
    if result.summary.engine != "svi":
        svi = mevi.infer(brain.problem(), engine="svi", start="newton", steps=svi_steps).result
    save(validity(result, svi.summary.history), output, "validity")
    steps, elbo = svi.summary.history["step"], svi.summary.history["elbo"]
    training = {"steps": steps[-1], "converged": svi.summary.converged, "elbo_gain": elbo[-1] - elbo[0]}
    return {"proof": measures(result, brain), "svi": measures(svi, brain) | training}


def modulus(result, exact):
    """The truth, the mean, the interval, and where the interval holds the truth. The inclusion has no true modulus."""
    fields, (figure, axes) = result.cell_data, grid(1, 4)
    paint(axes[0], result, exact, "True modulus (kPa)", vmin=0.5, vmax=2)
    paint(axes[1], result, fields["youngs_modulus"], "Posterior mean (kPa)", vmin=0.5, vmax=2)
    paint(axes[2], result, width(fields), "95% interval (kPa)", norm=LogNorm(), cmap="cividis")
    inside = np.where(np.isnan(exact), np.nan, covered(fields, exact))
    paint(axes[3], result, inside, "Truth in the interval (1: yes)", vmin=0, vmax=1, cmap="RdBu")
    return figure


def profile(result, exact):
    """The modulus up the line x = 44 mm, which crosses the inclusion."""
    result = replace(result, cell_data=result.cell_data | {"truth": exact})
    points, line = along_line(result, (44, 0), (44, 108), samples=1000)
    y, (figure, axes) = points[:, 1], grid(1, 1, (9, 3.5))
    axes.fill_between(y, 0, 2.5, where=np.isnan(line["truth"]), color="wheat", label="the law fails")
    axes.fill_between(y, line["youngs_modulus_lower"], line["youngs_modulus_upper"], alpha=0.3, label="95% interval")
    axes.plot(y, line["youngs_modulus"], label="posterior mean")
    axes.plot(y, line["truth"], "k--", linewidth=1, label="truth")
    axes.set(title="Along x = 44 mm", xlabel="y (mm)", ylabel="Modulus (kPa)", xlim=(0, 108), ylim=(0, 2.5))
    axes.legend(loc="lower left")
    return figure


def stresses(result, truth):
    """The law's stress parts from the balanced one only in the inclusion. That gap is what lowers the precision."""
    figure, axes = grid(5, 3)
    for column, (name, i, j) in zip(axes.T, (("xx", 0, 0), ("xy", 0, 1), ("yy", 1, 1)), strict=True):
        exact = truth[f"stress_{name}"]
        scale = {"vmin": -abs(exact).max(), "vmax": abs(exact).max(), "cmap": "RdBu_r"}
        paint(column[0], result, exact, f"True {name} stress (kPa)", **scale)
        for row, field, title in ((1, "stress_constitutive", "From the law"), (3, "stress", "In balance")):
            paint(column[row], result, result.cell_data[field][:, i, j], title, **scale)
            widths = result.cell_data[f"{field}_width"][:, i, j]
            paint(column[row + 1], result, widths, "Its 95% interval", norm=LogNorm(1e-4, 1), cmap="cividis")
    return figure


def validity(result, history):
    """The precision, and SVI's ELBO, which jumps when the precisions are released."""
    figure, axes = grid(1, 2, (4.5, 4))
    paint(axes[0], result, result.cell_data["constitutive_precision"], "Precision", norm=LogNorm(), cmap="magma")
    axes[1].plot(history["step"], history["elbo"])
    axes[1].set(title="ELBO, less a constant", xlabel="SVI step")
    return figure


if __name__ == "__main__":
    show(main(**flags(__doc__)))
