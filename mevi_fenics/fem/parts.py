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
    """A mask for each region of interest.

    Under the prior ``"regions"``, each cell tag that no region covers exactly gets one too.
    """
    tags = _tags(problem, cells)
    masks = {}
    for roi in problem.rois:
        if roi.tag is None or tags is None:
            inside = roi.holds(cells.centres)
        else:
            tag = str(roi.tag)
            no_such_tag = -2
            number = problem.cell_tag_names.get(tag, int(tag) if tag.isdecimal() else no_such_tag)
            inside = tags == number
            if not inside.any():
                known = ", ".join([*problem.cell_tag_names, *map(str, np.unique(tags[tags >= 0]))])
                cause = f"The region {roi.name!r} names the tag {roi.tag!r}."
                raise InputError(f"{cause} The cell tags are {known}.")
        masks[roi.name] = _filled(inside, f"The region {roi.name!r}", cells)
    if tags is not None and _by_regions(problem):
        names = {number: name for name, number in problem.cell_tag_names.items()}
        for number in np.unique(tags[tags >= 0]):
            tagged = tags == number
            if not any(np.array_equal(mask, tagged) for mask in masks.values()):
                masks.setdefault(names.get(number, f"tag {number}"), tagged)
    return masks


def prior_groups(problem: Problem, cells: Cells, rois: dict[str, np.ndarray]) -> np.ndarray:
    """Each cell's region under the prior ``"regions"``.

    A cell's region is its tag, or else the smallest region of interest around it. The cells that
    have neither make one more region.
    """
    labels = _tags(problem, cells)
    if labels is None:
        if _by_regions(problem) and not rois:
            cure = "give regions of interest, or a mesh with cell tags"
            raise InputError(f'The prior "regions" needs regions: {cure}.')
        labels = np.zeros(cells.count, dtype=int)
        largest_first = sorted(rois.values(), key=cells.mean, reverse=True)
        for number, mask in enumerate(largest_first, 1):
            labels[mask] = number
    return np.unique(labels, return_inverse=True)[1]


def _by_regions(problem: Problem) -> bool:
    return any(parameter.prior == "regions" for parameter in problem.law.parameters)


def _tags(problem: Problem, cells: Cells) -> np.ndarray | None:
    """Each cell's tag, or -1."""
    tags = problem.cell_tags
    if tags is None:
        return None
    on_cells = getattr(tags, "dim", None) == cells.gdim
    if not on_cells or tags.topology.index_map(cells.gdim).size_global != cells.count:
        needed = "dolfinx.mesh.MeshTags on the cells of the problem's own mesh"
        raise InputError(f"The cell tags must be {needed}.")
    local = np.full(len(cells.mine), -1)
    owned = tags.indices < len(cells.mine)
    local[tags.indices[owned]] = tags.values[owned]
    return cells.gather(local)


def _filled(inside: np.ndarray, what: str, cells: Cells) -> np.ndarray:
    """The mask `inside`, checked to hold a cell. `what` opens the message of a refusal."""
    if not inside.any():
        lower = cells.points.min(0).round(6).tolist()
        upper = cells.points.max(0).round(6).tolist()
        raise InputError(f"{what} holds no cell's centre. The mesh runs from {lower} to {upper}.")
    return inside
