"""The time of one step of the paper's SVI, on the paper's mesh with the noise given. Usage: FOLDER.

It is the difference between a longer and a shorter run, so that neither set-up nor the final draws count.
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from peer_data import NOISE_PERCENT

import mevi_fenics as mevi

SHORT, LONG = 2, 42

folder = Path(sys.argv[1])
problem = mevi.read_case(folder / "case.toml")
(experiment,) = problem.experiments
noise = NOISE_PERCENT / 100 * np.sqrt(np.mean(experiment.data.values**2))
problem = replace(problem, experiments=replace(experiment, noise=noise), mesh=mevi.Meshing(vertices=[64, 64]), degree=1)
short, long = (
    mevi.infer(problem, engine="svi", preset="paper", device="cpu", steps=steps).summary.timings["engine"]
    for steps in (SHORT, LONG)
)
np.savez(folder / "svi.npz", step=(long - short) / (LONG - SHORT))
