"""What a series adds to a result: each frame's verdict, field and secant, and the onset of each violation."""

from dataclasses import replace

import numpy as np

from mevi_fenics.backends.mesh.estimate import Frame, MeshEstimate
from mevi_fenics.backends.mesh.fields import at_vertices, cell_strain, flux_tensors
from mevi_fenics.fem.discretisation import Discretisation
from mevi_fenics.result.records import AT_REST, NOT_NEEDED, PAST_PROPORTION, VERDICTS, VIOLATED, Result


def with_frames(model: Discretisation, estimate: MeshEstimate, result: Result) -> Result:
    """The result with the estimate's frames."""
    cells, frames = model.cells, estimate.frames
    violated = np.array([frame.verdict == VIOLATED for frame in frames])
    # What only the pooled frames show together is dated to the last of them.
    pooled = max(n for n, frame in enumerate(frames, 1) if frame.used)
    onset = np.where(violated.any(0), violated.argmax(0) + 1, pooled) * (result.cell_data["verdict"] == VIOLATED)
    modulus = float(np.exp(cells.mean(np.log(result.cell_data[model.law.parameters[0].name]))))
    scale = modulus / np.exp(cells.mean(estimate.parameters[:, 0])) if model.scale_free else 1.0
    rows = [
        {
            "name": frame.name,
            "time": frame.time,
            "load": frame.load,
            "strain": float(np.median(model.strain_sizes(frame.field))),
            "secant_modulus": None if frame.secant is None else modulus * float(np.exp(frame.secant)),
            "shares": {name: cells.mean(frame.verdict == code) for code, name in enumerate(VERDICTS)},
            "used": frame.used,
            "left_out": None if frame.used else _why_unused(model, frame),
            "predicted_load": frame.predicted_load,
        }
        for frame in frames
    ]
    fluxes = np.zeros((len(frames), cells.count, model.operators.shape[3]))
    for row, frame in zip(fluxes, frames, strict=True):
        row[:] = 0 if frame.stress is None else scale * frame.stress
    arrays: dict[str, np.ndarray] = {
        "frame_stress": np.tensordot(fluxes, flux_tensors(model), 1).astype(np.float32),
        "frame_verdict": np.array([frame.verdict for frame in frames], dtype=np.int8),
        "frame_error": np.array([frame.error for frame in frames], dtype=np.float32),
        "frame_strain": np.array([cell_strain(model, frame.field) for frame in frames], dtype=np.float32),
        "frame_field": np.array([at_vertices(model, frame.field) for frame in frames], dtype=np.float32),
    }
    return replace(
        result,
        cell_data=result.cell_data | {"onset_frame": onset.astype(np.int32)},
        arrays=result.arrays | arrays,
        summary=replace(result.summary, frames=rows),
    )


def _why_unused(model: Discretisation, frame: Frame) -> str:
    if not frame.deformed:
        return AT_REST
    return PAST_PROPORTION if model.material.linear else NOT_NEEDED
