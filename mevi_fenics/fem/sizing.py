"""Choosing a mesh's size and degree from the data, within what the machine can factorise."""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mevi_fenics.errors import InputError
from mevi_fenics.fem.measurement import Measurement
from mevi_fenics.fem.meshing import cells_along
from mevi_fenics.fem.operators import POINTWISE_BULK

CELLS_PER_WAVELENGTH = 8
FEWER_CELLS_PER_WAVELENGTH = 6
"""For a complex field, which costs eight times a real one, and for a slice. A slice gets no more
cells for dense data, since the waves that cross it do far more harm than its cells."""
LEAST_CELLS_PER_WAVELENGTH = {1: 15, 2: 4.5}
"""By degree. With fewer, the modulus is biased by more than about 1%."""
MESH_FLOOR = 0.005
"""The relative stress error below which no mesh is too coarse: data that a mesh fits so well were
made on it."""
COARSEST = {2: 2.6, 3: 2.0}
"""By dimension, the largest quadratic cell, in spacings of the data."""
NOISE_THAT_COARSENS = 0.25
"""The noise over a spacing's worth of strain, from which cells of the `COARSEST` size would resolve
nothing but the noise."""
LEAST_CELLS = {2: 24, 3: 5}
"""Along an edge of the square or cube of the specimen's size, unless the data are fewer."""
MOST_UNKNOWNS = 20_000_000
AUTOMATIC_NODES = {(2, 1): 70_000, (2, 2): 45_000, (3, 1): 16_000, (3, 2): 7_000}
"""By dimension and degree, the most nodes that a chosen mesh has for one real vector field. A
complex field gets fewer."""
AUTOMATIC_BYTES = 8e9
"""The most memory that all the experiments take on a chosen mesh."""
MOST_JOINT = 2
"""So many experiments are factorised together, which is faster. More are factorised one by one."""


def choose_degree(
    gdim: int,
    waves: bool,
    bulk_ratio: float,
    vertices_per_point: float | None,
) -> int:
    """Quadratic, unless linear cells do as well at a fraction of the cost.

    They do if they do not lock, and either the user's mesh already has a vertex for each point, or
    the test is a static one in 3D.
    """
    static_3d = gdim == 3 and not waves
    linear_suffices = static_3d if vertices_per_point is None else vertices_per_point > 0.9
    return 1 if linear_suffices and bulk_ratio <= POINTWISE_BULK else 2


def choose_size(
    measurements: Sequence[Measurement],
    wavelength: float,
    degree: int,
    width: int,
    *,
    sliced: bool = False,
) -> float:
    """The cell size that puts a node at about each point, or more where the waves need them.

    Args:
        measurements: The data.
        wavelength: The shortest among them; infinite if they are static.
        degree: The polynomial degree.
        width: Values at a node, in one experiment.
        sliced: Whether they are slices through a wave.
    """
    cloud = min(measurements, key=lambda measured: measured.cloud.spacing).cloud
    gdim = cloud.points.shape[1]
    extent = np.ptp(cloud.points, axis=0)
    damped = np.iscomplexobj(measurements[0].source.values)
    size = wavelength / (FEWER_CELLS_PER_WAVELENGTH if sliced or damped else CELLS_PER_WAVELENGTH)
    if not sliced:
        size = min(size, COARSEST[gdim] * cloud.spacing * _coarsening(measurements, wavelength))
    size = min(size, np.prod(extent) ** (1 / gdim) / LEAST_CELLS[gdim])
    size = max(size * degree / 2, cloud.spacing)

    # The cells then grow until the part of the box that the data fill has few enough nodes.
    most_nodes = AUTOMATIC_NODES[gdim, degree] * min(1, gdim / width) ** 1.3
    while memory_needed(gdim, most_nodes, width, len(measurements)) > AUTOMATIC_BYTES:
        most_nodes *= 0.98
    filled = min(1, len(cloud.points) / np.prod(extent / cloud.spacings + 1))
    while filled * np.prod(degree * cells_along(extent, size) + 1) > most_nodes:
        size *= 1.02
    return float(size)


def _coarsening(measurements: Sequence[Measurement], wavelength: float) -> float:
    """The factor, from 1 to 2, by which a static test's cells grow when noise rivals the strain."""
    ratio = min(_noise_over_strain(measured) for measured in measurements)
    return 1.0 if np.isfinite(wavelength) else float(np.clip(ratio / NOISE_THAT_COARSENS, 1, 2))


def _noise_over_strain(data: Measurement) -> float:
    """The noise, over the displacement that the strain makes across one spacing."""
    return data.survey.roughness.mean() / (data.strain * data.cloud.spacing + 1e-300)


def memory_needed(gdim: int, nodes: float, width: int, experiments: int = 1) -> float:
    """The peak in bytes, with `width` values at a node in each experiment.

    The constants fit measured peaks.
    """
    factor_entries = 7 * nodes * np.log2(nodes) if gdim == 2 else 15 * nodes ** (4 / 3)
    copies = experiments**2 if experiments <= MOST_JOINT else experiments + 1
    factor_bytes = 10 * copies * (2 * width) ** 2 * factor_entries
    unknowns = 2 * nodes * width * experiments
    bytes_per_unknown = 4e3 if gdim == 2 else 2e4
    return float(factor_bytes + unknowns * bytes_per_unknown)


def check_memory(
    gdim: int,
    nodes: float,
    width: int,
    machines: int = 1,
    experiments: int = 1,
) -> None:
    """Refuse a problem that would not fit, before any work is done on it."""
    unknowns = 2 * nodes * width * experiments
    needed = memory_needed(gdim, nodes, width, experiments)
    cure = "Give the mesh fewer vertices or a larger size, use degree 1, or crop the data."
    if unknowns > MOST_UNKNOWNS:
        cause = f"This mesh has about {unknowns:,.0f} unknowns"
        raise InputError(f"{cause}, and the limit is {MOST_UNKNOWNS:,}. {cure}")
    available = machines * machine_memory()
    if needed > available:
        cause = f"This mesh needs about {needed / 1e9:.0f} GB of memory"
        raise InputError(f"{cause}, and there are {available / 1e9:.0f}. {cure}")


def machine_memory() -> float:
    """The machine's memory or, in a container, its share."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        path = Path("/sys/fs/cgroup") / name
        text = path.read_text().strip() if os.access(path, os.R_OK) else ""
        if text.isdecimal():
            limits.append(int(text))
    return min(limits)
