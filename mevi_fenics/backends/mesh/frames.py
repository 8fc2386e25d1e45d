"""What a series adds to a result: each frame's verdict, field and secant, and each onset."""

from dataclasses import replace
from typing import Any

import numpy as np

from mevi_fenics.backends.mesh.estimate import Frame, MeshEstimate
from mevi_fenics.backends.mesh.fields import at_vertices, cell_strain, flux_tensors
from mevi_fenics.fem.discretisation import Discretisation
from mevi_fenics.result.records import (
    AT_REST,
    NOT_NEEDED,
    PAST_PROPORTION,
    VERDICTS,
    VIOLATED,
    Result,
)


def with_frames(model: Discretisation, estimate: MeshEstimate, result: Result) -> Result:
    """The result with the estimate's frames."""
    cells, frames = model.cells, estimate.frames
    violated = np.array([frame.verdict == VIOLATED for frame in frames])
    # What only the pooled frames show together is dated to the last of them.
    pooled = max(n for n, frame in enumerate(frames, 1) if frame.used)
    first_violated = np.where(violated.any(0), violated.argmax(0) + 1, pooled)
    onset = first_violated * (result.cell_data["verdict"] == VIOLATED)
    modulus = float(np.exp(cells.mean(np.log(result.cell_data[model.law.parameters[0].name]))))
    scale = modulus / np.exp(cells.mean(estimate.parameters[:, 0])) if model.scale_free else 1.0
    rows = [_row(model, frame, modulus) for frame in frames]
    fluxes = np.zeros((len(frames), cells.count, model.operators.shape[3]))
    for row, frame in zip(fluxes, frames, strict=True):
        row[:] = 0 if frame.stress is None else scale * frame.stress
    strains = [cell_strain(model, frame.field).astype(np.float32) for frame in frames]
    fields = [at_vertices(model, frame.field).astype(np.float32) for frame in frames]
    arrays: dict[str, np.ndarray] = {
        "frame_stress": np.tensordot(fluxes, flux_tensors(model), 1).astype(np.float32),
        "frame_verdict": np.array([frame.verdict for frame in frames], dtype=np.int8),
        "frame_error": np.array([frame.error for frame in frames], dtype=np.float32),
        "frame_strain": np.array(strains),
        "frame_field": np.array(fields),
    }
    return replace(
        result,
        cell_data=result.cell_data | {"onset_frame": onset.astype(np.int32)},
        arrays=result.arrays | arrays,
        summary=replace(result.summary, frames=rows),
    )


def _row(model: Discretisation, frame: Frame, modulus: float) -> dict[str, Any]:
    """A frame's entry in the summary, for a material of this mean `modulus`."""
    shares = {name: model.cells.mean(frame.verdict == code) for code, name in enumerate(VERDICTS)}
    return {
        "name": frame.name,
        "time": frame.time,
        "load": frame.load,
        "strain": float(np.median(model.strain_sizes(frame.field))),
        "secant_modulus": None if frame.secant is None else modulus * float(np.exp(frame.secant)),
        "shares": shares,
        "used": frame.used,
        "left_out": None if frame.used else _why_unused(model, frame),
        "predicted_load": frame.predicted_load,
    }


def _why_unused(model: Discretisation, frame: Frame) -> str:
    if not frame.deformed:
        return AT_REST
    return PAST_PROPORTION if model.material.linear else NOT_NEEDED
