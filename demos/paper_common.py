"""What the paper's demos share: their flags, their specimens, their measures of a result, and their maps."""

from argparse import ArgumentParser
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import tomlkit
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from scipy.spatial import KDTree

from mevi_fenics.synthetic import shipped, simulate


def flags(description: str | None) -> dict[str, Any]:
    """The command line, as keywords for a demo's ``main``. All but `output` and `vertices` go on to `mevi.infer`."""
    parser = ArgumentParser(description=description)
    parser.add_argument("-o", "--output", type=Path, default=Path("results/paper"), help="the folder for the figures")
    parser.add_argument("--vertices", type=int, help="along each side of the mesh, if not the paper's number")
    parser.add_argument("--engine", choices=["newton", "svi"])
    parser.add_argument("--start", choices=["cold", "newton"], help="for svi")
    parser.add_argument("--steps", type=int, help="the most that the engine takes")
    return {name: value for name, value in vars(parser.parse_args()).items() if value is not None}


def specimen(name: str, vertices: int | None = None):
    """Solve a shipped spec. The brain's data come from the mesh that they are inverted on, whatever its size."""
    spec = tomlkit.parse(shipped.path(name).read_text(encoding="utf-8")).unwrap()
    if vertices:
        spec["case"]["mesh"]["vertices"] = [vertices] * 2
        spec["mesh"]["vertices"] = [vertices] * 2 if name == "brain" else [2 * vertices] * 2
    with TemporaryDirectory() as folder:
        path = Path(folder, "spec.toml")
        path.write_text(tomlkit.dumps(spec), encoding="utf-8")
        return simulate(path)


def on_cells(result, columns: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """A simulation's columns, at the centres of a result's cells."""
    nearest = KDTree(np.column_stack([columns["x"], columns["y"]])).query(result.points[result.cells].mean(1))[1]
    return {name: values[nearest] for name, values in columns.items()}


def covered(fields: dict[str, np.ndarray], exact: np.ndarray) -> np.ndarray:
    """Whether the 95% interval holds the true modulus."""
    return (fields["youngs_modulus_lower"] <= exact) & (exact <= fields["youngs_modulus_upper"])


def width(fields: dict[str, np.ndarray]) -> np.ndarray:
    """The width of the modulus's 95% interval."""
    return fields["youngs_modulus_upper"] - fields["youngs_modulus_lower"]


def measures(result, simulation) -> dict[str, float]:
    """A result on the brain against its truth. The modulus is judged only where the law holds."""
    fields, truth = result.cell_data, on_cells(result, simulation.truth())
    valid, exact = truth["invalid"] == 0, truth["modulus"]
    trust, violated = np.log10(fields["constitutive_precision"]), fields["verdict"] == 2
    return {
        "error": abs(fields["youngs_modulus"] / exact - 1)[valid].mean(),
        "coverage": covered(fields, exact)[valid].mean(),
        "width": np.median((width(fields) / exact)[valid]),
        "contrast": trust[valid].mean() - trust[~valid].mean(),
        "found": violated[~valid].mean(),
        "false": violated[valid].mean(),
        "inclusion": fields["youngs_modulus"][~valid].min(),
    }


def grid(rows: int, columns: int, size: tuple[float, float] = (3.3, 3.6)):
    """A figure and its axes, with panels of this size in inches."""
    figure = Figure((size[0] * columns, size[1] * rows), layout="constrained")
    return figure, figure.subplots(rows, columns)


def paint(axes, result, values: np.ndarray, title: str, **style: Any) -> None:
    """Map one value for each triangle."""
    picture = axes.tripcolor(*result.points.T, result.cells, facecolors=values, **style)
    axes.set(title=title, aspect="equal", xlabel="x (mm)", ylabel="y (mm)", xmargin=0, ymargin=0)
    axes.figure.colorbar(picture, shrink=0.8)


def side_by_side(results: dict[str, Any]) -> Figure:
    """The modulus, its interval and the precision of several results on the brain, on shared colour scales."""
    figure, axes = grid(3, len(results))
    for column, (title, result) in zip(axes.T, results.items(), strict=True):
        fields = result.cell_data
        paint(column[0], result, fields["youngs_modulus"], f"{title}\nModulus (kPa)", vmin=0.5, vmax=2)
        paint(column[1], result, width(fields), "95% interval (kPa)", norm=LogNorm(1e-3, 1), cmap="cividis")
        paint(column[2], result, fields["constitutive_precision"], "Precision", norm=LogNorm(1, 1e8), cmap="magma")
    return figure


def save(figure: Figure, output: Path, name: str) -> None:
    """Write a figure as a PNG file."""
    output.mkdir(parents=True, exist_ok=True)
    figure.savefig(output / f"{name}.png", dpi=110)


def show(figures: dict[str, dict[str, float]]) -> None:
    """Print a demo's measures."""
    for name, row in figures.items():
        print(f"{name}:", ", ".join(f"{key} {value:.3g}" for key, value in row.items()))
