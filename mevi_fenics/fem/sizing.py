"""Choosing a mesh's size and degree from the data, within what the machine can factorise."""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mevi_fenics.errors import InputError
from mevi_fenics.fem.measurement import Measurement

CELLS_PER_WAVELENGTH = float(os.environ.get("CPW", 8))
MOST_UNKNOWNS = 20_000_000
AUTOMATIC_NODES = {2: 45_000, 3: 12_500}
"""The most nodes that a chosen mesh has for one real vector field. Several or complex fields get fewer."""


def choose_size(measurements: Sequence[Measurement], wavelength: float, degree: int, width: int) -> float:
    """The cell size that puts a node at about each point, or more where the waves need them.

    Args:
        measurements: The data.
        wavelength: The shortest among them; infinite if they are static.
        degree: The polynomial degree.
        width: Values at a node, over all experiments.
    """
    cloud = min((m.cloud for m in measurements), key=lambda c: c.spacing)
    gdim = cloud.points.shape[1]
    coarsest = float(os.environ.get("HS", 2.8)) if gdim == 2 else 1.9
    size = np.clip(wavelength / CELLS_PER_WAVELENGTH, cloud.spacing, coarsest * cloud.spacing) * degree / 2
    size = max(size, cloud.spacing)
    nodes = AUTOMATIC_NODES[gdim] * min(1, gdim / width) ** (1.2)
    extent = np.ptp(cloud.points, axis=0)
    while True:
        filled = min(1, len(cloud.points) / np.prod(extent / cloud.spacings + 1))
        if filled * np.prod(degree * np.ceil(extent / size - 1e-3) + 1) <= nodes:
            return float(size)
        size *= 1.02


def check_memory(gdim: int, nodes: float, width: int, degree: int, machines: int = 1) -> None:
    """Refuse a problem that would not fit, before any work is done on it."""
    unknowns = 2 * nodes * width
    factors = 7 * nodes * np.log2(nodes) if gdim == 2 else 8 * nodes ** (4 / 3)
    needed = 10 * (2 * width) ** 2 * factors + 4000 * unknowns * (degree * gdim - 1)
    cure = "Give the mesh fewer vertices or a larger size, use degree 1, or crop the data."
    if unknowns > MOST_UNKNOWNS:
        raise InputError(f"This mesh has about {unknowns:,.0f} unknowns, and the limit is {MOST_UNKNOWNS:,}. {cure}")
    if needed > (have := machines * _memory()):
        raise InputError(
            f"This mesh needs about {needed / 1e9:.0f} GB of memory, and there are {have / 1e9:.0f}. {cure}"
        )


def _memory() -> float:
    """The machine's memory or, in a container, its share."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    for path in (Path("/sys/fs/cgroup/memory.max"), Path("/sys/fs/cgroup/memory/memory.limit_in_bytes")):
        if os.access(path, os.R_OK) and (text := path.read_text().strip()).isdecimal():
            limits.append(int(text))
    return min(limits)
