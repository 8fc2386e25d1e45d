"""The programs whose files of arrays have a layout of their own. Each function gives the frames, if it is its own."""

import re

import numpy as np

from mevi_fenics.errors import InputError
from mevi_fenics.io.readers.contents import Arrays
from mevi_fenics.io.readers.dialects import flags
from mevi_fenics.io.readers.dialects.dialect import Dialect, Part
from mevi_fenics.io.readers.naming import lengths, roles
from mevi_fenics.io.readers.options import ReadOptions
from mevi_fenics.io.units import PIXELS

_NCORR = r"(?P<frame>(?P<root>.*)displacements(?:\((?P<number>\d+)\))?\.)plot_u_(?P<kind>\w+)"
_ISTRA = {axis: f"coordinates/coordinate_{axis}" for axis in "xyz"}
_ISTRA |= {f"u{axis}": f"displacements/displacement_{axis}" for axis in "xyz"}
_ISTRA_MASKS = ("coordinates/mask", "displacements/mask")
_POOR = 'Some points correlated poorly. To drop them, set keep = "corrComb < 0.2".'
_INCREMENTS = (
    "Each of PIVlab's frames is often measured from the image before it. If so, read them as a series with "
    "increments = true. Otherwise increments = false confirms it."
)


def parts(source: Arrays, options: ReadOptions) -> list[Part]:
    """The frames of a file in a program's own layout. There are none if `variables` names other arrays than theirs."""
    found = [part for layout in (_ncorr, _istra, _duodic, _aldic, _pivlab) for part in layout(source, options)]
    return [part for part in found if _is_as_given(part, options.variables or {})]


def _is_as_given(part: Part, given: dict[str, str]) -> bool:
    own = part.variables or {}
    is_whole = set(own.values()) <= part.source.arrays.keys()
    return is_whole and all(role in own and name in (own[role], roles.leaf(own[role])) for role, name in given.items())


def _ncorr(source: Arrays, options: ReadOptions) -> list[Part]:
    """Ncorr: for each image the formatted maps on the reference image, unless `variables` names others."""
    maps = [found for found in source.matching(_NCORR) if f"{found['root']}dispinfo.spacing" in source.numbers]
    usual = "ref_formatted" if any(found["kind"] == "ref_formatted" for found in maps) else "dic"
    kind = roles.leaf((options.variables or {}).get("ux", usual)).removeprefix("plot_u_")
    return [_ncorr_image(source, found) for found in maps if found["kind"] == kind]


def _ncorr_image(source: Arrays, found: re.Match[str]) -> Part:
    """Maps with an entry for every ``spacing + 1`` pixels, in ``units`` if they are formatted and else in pixels.

    The region is usually saved as an object, which cannot be read. Points outside it are exact zeros, though.
    """
    info, frame, kind = f"{found['root']}dispinfo.", found["frame"], found["kind"]
    unit, pixel = PIXELS, 1.0
    if kind != "dic":
        unit, pixel = source.texts.get(f"{info}units", PIXELS), source.numbers.get(f"{info}pixtounits", 1.0)
    elif source.texts.get(f"{info}type") == "backward" or f"{info}imgcorr(2).idx_ref" in source.numbers:
        raise InputError("This analysis changes its reference image. Run Format Displacements in Ncorr, and save it.")
    if lengths.known(unit) == PIXELS and pixel != 1:
        unit = ""  # a scale was set, and the unit left at its default
    shape, region = source.arrays[found[0]].shape, source.arrays.get(f"{frame}roi_{kind}.mask")
    maps = source.part(each[0] for each in source.matching(rf"{re.escape(frame)}plot_\w+"))
    places = np.indices(shape) * (source.numbers[f"{info}spacing"] + 1) * pixel
    maps.arrays["y"], maps.arrays["x"] = places[0], places[1]
    dialect = Dialect(
        name="Ncorr",
        point_unit=unit,
        flags={},
        zero_is_failed=region is None,
        deformed=kind == "cur_formatted",
        outside=region == 0 if region is not None and region.shape == shape else None,
    )
    variables = {"x": "x", "y": "y", "ux": found[0], "uy": f"{frame}plot_v_{kind}"}
    return Part(f"image {found['number'] or 1}", maps, variables, dialect)


def _istra(source: Arrays, options: ReadOptions) -> list[Part]:
    """Istra4D: one step, with the surface where it is then. Its analog channels do not say what they measure."""
    if not {_ISTRA["x"], _ISTRA["y"], _ISTRA_MASKS[0]} <= source.arrays.keys():
        return []
    outside = ~np.all(list(source.part(_ISTRA_MASKS).arrays.values()), axis=0)
    maps = source.part(name for name, a in source.arrays.items() if a.shape == outside.shape and "mask" not in name)
    variables = {role: name for role, name in _ISTRA.items() if name in source.arrays}
    return [Part("", maps, variables, Dialect(name="Istra4D", flags={}, deformed=True, outside=outside))]


def _duodic(source: Arrays, options: ReadOptions) -> list[Part]:
    """DuoDIC and MultiDIC: the positions in each frame, in the calibration's mm. ``units`` is that of the pictures."""
    parts = []
    for entry in source.matching(r"((?:\w+\.)?)Points3D(\{\d+\})"):
        name, cost = entry[0], f"{entry[1]}corrComb{entry[2]}"
        is_poor = False
        if cost in source.arrays and not options.keep:
            zncc = 1 - source.arrays[cost].ravel() / 2  # it is Ncorr's normalised sum of squares, of the worse camera
            is_poor = any(flags.poorly_correlated(zncc[np.isfinite(zncc + source.arrays[name].sum(axis=1))]))
        dialect = Dialect(name="DuoDIC", point_unit=options.length_unit or "mm", flags={}, warning=_POOR * is_poor)
        parts.append(Part(f"Points3D{entry[2]}", source.part([name, cost]), {"points": name}, dialect))
    return parts


def _aldic(source: Arrays, options: ReadOptions) -> list[Part]:
    """ALDIC and ALDVC: a vector x₁ y₁ x₂ y₂ … for each frame. A hole keeps its nodes, but they are in no element."""
    parts = []
    for entry in source.matching(r"(.*)ResultDisp(\{\d+\})\.U"):
        meshes = (f"ResultFEMeshEachFrame{entry[2]}", "DICmesh", "DVCmesh", "ResultFEMesh{1}")
        candidates = source.part(f"{entry[1]}{mesh}.coordinatesFEM" for mesh in meshes).arrays
        points = next((name for name, a in candidates.items() if a.size == source.arrays[entry[0]].size), None)
        if points is None:
            return []
        nodes = np.arange(len(candidates[points])) + 1
        elements = source.arrays.get(points.replace("coordinatesFEM", "elementsFEM"), nodes)
        dialect = Dialect(name="ALDIC", point_unit=PIXELS, outside=~np.isin(nodes, elements))
        variables = {"points": points, "displacement": entry[0]}
        parts.append(Part(entry[0], source.part(variables.values()), variables, dialect, "nc"))
    return parts


def _pivlab(source: Arrays, options: ReadOptions) -> list[Part]:
    """PIVlab: the measured vectors, such as ``u_original{2}`` or ``u_0``, with the types that mark the rejected."""
    found = source.matching(r"u(?=.)(_original)?(_\d+|\{\d+\})?") if source.matching("typevector.*") else []
    units = re.findall(r"\[(.+?)(?:/frame)?\]", source.texts.get("units", "")) or [source.unit]
    warning = _INCREMENTS if len(found) > 1 and options.increments is None else ""
    dialect = Dialect(name="PIVlab", point_unit=units[0], value_unit=units[-1], flags={}, warning=warning)
    parts = []
    for u in sorted(found, key=lambda u: (len(u[0]), u[0])):
        ending = u[2] or ""
        variables = {axis: axis + ending if axis + ending in source.arrays else axis for axis in "xy"}
        variables |= {"ux": u[0], "uy": f"v{u[0][1:]}"}
        beside = [each[0] for each in source.matching(f"(typevector[a-z_]*|correlation_map){re.escape(ending)}")]
        parts.append(Part(u[0], source.part([*variables.values(), *beside]), variables, dialect))
    return parts
