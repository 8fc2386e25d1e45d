"""What a law with a state adds to a result: that state, the material's curves, and its formula."""

from dataclasses import replace

import numpy as np

from mevi_fenics.fem.discretisation import Discretisation
from mevi_fenics.model.law import Parameter
from mevi_fenics.posterior.parameters import DIGITS
from mevi_fenics.result.records import Result
from mevi_fenics.result.statistics import Z95
from mevi_fenics.terms.parameters import bounded_by_name

SHRUNK = 1e-3
"""The factor on the draws at which a curve is linear in them. The posterior is a linearised one,
and a draw's full step along a curved ridge would leave that ridge."""
NOISIEST = 0.005
"""The share of the cells, the most strained, that do not count towards the range of a curve."""


def with_description(model: Discretisation, result: Result) -> Result:
    """The result with a field for each scalar of the law's state, and its `curves` and `energy`."""
    law, memory = model.law, model.material.memory
    if law.update is None or memory is None:
        return result
    centres, draws = _unbounded(model, result)
    numbers, strains = _path(model, result)
    states = [state for _, state in model.along(memory.follow, strains, centres)]

    cell_data, arrays = dict(result.cell_data), dict(result.arrays)
    for name, shape in law.state.items():
        if shape:
            continue
        cell_data[name] = states[-1 if result.summary.frames else 0][name]
        if result.summary.frames:
            arrays[f"frame_{name}"] = np.zeros(arrays["frame_error"].shape, dtype=np.float32)
            arrays[f"frame_{name}"][numbers] = [state[name] for state in states]

    middle, summary = np.median(centres, axis=0), result.summary
    if law.curves:
        peaks = np.linalg.norm(strains, axis=3).max((0, 2))
        kept = peaks <= np.quantile(peaks, 1 - NOISIEST)
        reached = memory.kinematic(np.array(strains)[:, kept])
        reached_state = {}
        for name in law.state:
            reached_state[name] = np.concatenate([state[name][kept] for state in states])
        table = middle + SHRUNK * np.vstack([0 * middle, (draws - centres).mean(1)])
        values = bounded_by_name(law, table.T)
        curves = law.curves(reached, reached_state, **values)
        summary = replace(summary, curves={name: _band(*curve) for name, curve in curves.items()})
    if law.formula:
        middle = np.where([p.sparse for p in law.parameters], middle.round(DIGITS), middle)
        values = {name: float(value) for name, value in bounded_by_name(law, middle).items()}
        summary = replace(summary, energy=law.formula(**values))
    return replace(result, cell_data=cell_data, arrays=arrays, summary=summary)


def _unbounded(model: Discretisation, result: Result) -> tuple[np.ndarray, np.ndarray]:
    """The (cells, parameters) middles of the intervals, and (draws, cells, parameters) draws."""
    centres, draws = [], []
    for parameter in model.law.parameters:
        lower = _on_unbounded_scale(parameter, result.cell_data[f"{parameter.name}_lower"])
        upper = _on_unbounded_scale(parameter, result.cell_data[f"{parameter.name}_upper"])
        centres.append((lower + upper) / 2)
        draws.append(_on_unbounded_scale(parameter, result.arrays[f"{parameter.name}_draws"]))
    return np.stack(centres, axis=-1), np.stack(draws, axis=-1)


def _on_unbounded_scale(parameter: Parameter, values: np.ndarray) -> np.ndarray:
    """A parameter's values as unbounded ones, once off any bound that rounding has put them on."""
    lower, upper = parameter.lower, parameter.upper
    inside = values.astype(float).clip(np.nextafter(lower, upper), np.nextafter(upper, lower))
    return parameter.unbounded(inside, np.log)


def _path(model: Discretisation, result: Result) -> tuple[list[int], list[np.ndarray]]:
    """The indices of the fitted frames or experiments, and their (cells, 1, fluxes) strains."""
    frames = result.summary.frames
    if frames:
        numbers = [n for n, frame in enumerate(frames) if frame["used"]]
        tensors = list(result.arrays["frame_strain"][numbers])
    else:
        numbers = list(range(len(model.loadings)))
        tensors = [result.cell_data["strain" + f"_{n + 1}" * bool(n)] for n in numbers]
    basis = model.operators.basis.reshape(len(model.operators.basis), -1)
    return numbers, [tensor.reshape(len(tensor), 1, -1) @ basis.T for tensor in tensors]


def _band(at: np.ndarray, table: np.ndarray) -> dict[str, list[float]]:
    """A curve with its 95% band, from its values at the middle and then at each shrunken draw."""
    mean = table[:, 0]
    deviation = np.sqrt(np.mean((table[:, 1:] - table[:, :1]) ** 2, axis=1)) / SHRUNK
    factor = np.exp(Z95 * np.minimum(deviation / (abs(mean) + 1e-300), 1))
    lower, upper = np.sort([mean / factor, mean * factor], axis=0)
    return {
        "at": at.tolist(),
        "mean": mean.tolist(),
        "lower": lower.tolist(),
        "upper": upper.tolist(),
    }
