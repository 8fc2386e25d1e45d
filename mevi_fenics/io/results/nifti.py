"""Scalar cell fields as NIfTI images, on the voxel grid that the data came from."""

import gzip
from collections.abc import Iterator

import numpy as np
from nibabel.nifti1 import Nifti1Image

from mevi_fenics.io.results.layout import FORMAT_VERSION
from mevi_fenics.model.observations import VoxelGrid
from mevi_fenics.result import names
from mevi_fenics.result.records import Result
from mevi_fenics.result.sampling import on_lattice, values_at


def encode(result: Result, grid: VoxelGrid) -> Iterator[tuple[str, bytes]]:
    """Each file's name and content. A voxel has the value of the cell at its centre, or NaN outside the mesh.

    The header is made anew. Only the grid's geometry and unit come from the input, so no name or date can pass on.
    """
    gdim = result.points.shape[1]
    shape = np.array([*grid.shape, 1, 1][:3])
    steps = grid.to_points[:gdim, :3].T
    spanned = np.sort(np.argsort(np.linalg.norm(steps, axis=1) * (shape - 0.99))[-gdim:])  # leaves out a slice's normal
    found = on_lattice(result, grid.to_points[:gdim, 3], steps[spanned], shape[spanned].tolist())
    cells = np.broadcast_to(found.reshape([n if a in spanned else 1 for a, n in enumerate(shape)]), shape.tolist())
    summary = result.summary
    for name, field in result.cell_data.items():
        if field.ndim > 1 or not name.isidentifier():
            continue
        with np.errstate(over="ignore"):
            image = Nifti1Image(values_at(field, cells).astype(np.float32), grid.affine)
        image.set_qform(grid.qform, grid.qform_code)
        image.set_sform(grid.sform, grid.sform_code)
        image.header.set_xyzt_units(grid.spatial_unit)
        unit = f" ({unit})" if (unit := names.unit(name, summary)) else ""
        notice = "" if summary.converged else " not converged:"
        image.header["descrip"] = f"format_version={FORMAT_VERSION}{notice} {name}{unit}".encode(errors="replace")[:79]
        yield f"{name}.nii.gz", gzip.compress(image.to_bytes(), compresslevel=1, mtime=0)
