"""The parts of a specimen that a problem names, as sets of cells."""

import numpy as np

from mevi_fenics.errors import InputError
from mevi_fenics.fem.cells import Cells
from mevi_fenics.model.problem import Problem


def reference_cells(problem: Problem, cells: Cells) -> np.ndarray:
    """A mask of the cells whose modulus is known."""
    if problem.reference is None:
        return np.zeros(cells.count, dtype=bool)
    box = np.sort(np.array(problem.reference.box, dtype=float), axis=0)
    if box.shape[1] != cells.gdim:
        raise InputError(f"The reference box's corners need {cells.gdim} coordinates each.")
    inside = ((box[0] <= cells.centres) & (cells.centres <= box[1])).all(1)
    return _filled(inside, f"The reference box {box.tolist()}", cells)


def roi_cells(problem: Problem, cells: Cells) -> dict[str, np.ndarray]:
    """A mask for each region of interest. Under the prior ``"regions"``, so is each tag that none of them names."""
    tags, masks = _tags(problem, cells), {}
    for roi in problem.rois:
        if roi.tag is None or tags is None:
            inside = roi.holds(cells.centres)
        else:
            number = problem.cell_tag_names.get(str(roi.tag), int(roi.tag) if str(roi.tag).isdecimal() else -2)
            if not (inside := tags == number).any():
                known = ", ".join([*problem.cell_tag_names, *map(str, np.unique(tags[tags >= 0]))])
                raise InputError(f"The region {roi.name!r} names the tag {roi.tag!r}. The cell tags are {known}.")
        masks[roi.name] = _filled(inside, f"The region {roi.name!r}", cells)
    if tags is not None and _by_regions(problem):
        names = {number: name for name, number in problem.cell_tag_names.items()}
        for number in np.unique(tags[tags >= 0]):
            if not any(np.array_equal(mask, tags == number) for mask in masks.values()):
                masks.setdefault(names.get(number, f"tag {number}"), tags == number)
    return masks


def prior_groups(problem: Problem, cells: Cells, rois: dict[str, np.ndarray]) -> np.ndarray:
    """Each cell's region under the prior ``"regions"``: its tag, or else the smallest region of interest around it.

    The cells that have neither make one more region.
    """
    labels = _tags(problem, cells)
    if labels is None:
        if _by_regions(problem) and not rois:
            raise InputError('The prior "regions" needs regions: give regions of interest, or a mesh with cell tags.')
        labels = np.zeros(cells.count, dtype=int)
        for number, mask in enumerate(sorted(rois.values(), key=lambda mask: -cells.mean(mask)), 1):
            labels[mask] = number
    return np.unique(labels, return_inverse=True)[1]


def _by_regions(problem: Problem) -> bool:
    return any(parameter.prior == "regions" for parameter in problem.law.parameters)


def _tags(problem: Problem, cells: Cells) -> np.ndarray | None:
    """Each cell's tag, or -1."""
    tags = problem.cell_tags
    if tags is None:
        return None
    if getattr(tags, "dim", None) != cells.gdim or tags.topology.index_map(cells.gdim).size_global != cells.count:
        raise InputError("The cell tags must be dolfinx.mesh.MeshTags on the cells of the problem's own mesh.")
    local, owned = np.full(len(cells.mine), -1), tags.indices < len(cells.mine)
    local[tags.indices[owned]] = tags.values[owned]
    return cells.gather(local)


def _filled(inside: np.ndarray, what: str, cells: Cells) -> np.ndarray:
    if not inside.any():
        span = f"{cells.points.min(0).round(6).tolist()} to {cells.points.max(0).round(6).tolist()}"
        raise InputError(f"{what} holds no cell's centre. The mesh runs from {span}.")
    return inside
