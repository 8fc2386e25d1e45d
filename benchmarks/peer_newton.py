"""The Newton engine with its defaults: it chooses the mesh and learns the noise. Usage: FOLDER [STEPS]."""

import sys
from pathlib import Path

from peer_data import answer

import mevi_fenics as mevi

folder, options = Path(sys.argv[1]), {"steps": int(sys.argv[2])} if sys.argv[2:] else {}
result = mevi.infer(mevi.read_case(folder / "case.toml"), **options).result
fields, settings = result.cell_data, result.summary.settings
answer(
    folder,
    "newton",
    result.points[result.cells].mean(1),
    modulus=fields["youngs_modulus"],
    lower=fields["youngs_modulus_lower"],
    upper=fields["youngs_modulus_upper"],
    flagged=fields["verdict"] == 2,
    note=f"defaults; {settings['cells']:,} cells of degree {settings['degree']}"
    + ("" if result.summary.converged else "; not converged"),
)
