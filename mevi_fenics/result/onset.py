"""One onset for a series, on which its map, its table of frames and its headline agree."""

from dataclasses import replace

import numpy as np

from mevi_fenics.result.records import VIOLATED, Result
from mevi_fenics.result.statistics import verdict_shares, volumes


def with_one_onset(result: Result) -> Result:
    """The series' result, with each cell's ``onset_frame`` the first frame that is violated there.

    A violation that only several frames show together has a date on the map, and becomes that
    frame's verdict too.
    """
    verdicts = result.arrays["frame_verdict"].copy()
    dated = result.cell_data["onset_frame"]
    cells = np.flatnonzero(dated)
    verdicts[dated[cells] - 1, cells] = VIOLATED
    violated = verdicts == VIOLATED
    onset = np.where(violated.any(0), violated.argmax(0) + 1, 0).astype(dated.dtype)

    sizes, frames = volumes(result), []
    for frame, verdict in zip(result.summary.frames, verdicts, strict=True):
        frames.append(frame | {"shares": verdict_shares(verdict, sizes)})
    return replace(
        result,
        cell_data=result.cell_data | {"onset_frame": onset},
        arrays=result.arrays | {"frame_verdict": verdicts},
        summary=replace(result.summary, frames=frames),
    )
