"""Another load case, solved for each of a posterior's draws."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from mevi_fenics.errors import InputError
from mevi_fenics.fem.builds import real_function
from mevi_fenics.fem.forward import Material
from mevi_fenics.fem.forward.forms import Forms
from mevi_fenics.fem.forward.solution import field
from mevi_fenics.fem.forward.solver import prepared
from mevi_fenics.fem.locate import sampler
from mevi_fenics.fem.runtime import compiled_expression, compiled_form
from mevi_fenics.model import laws
from mevi_fenics.model.dispersion import dispersive
from mevi_fenics.model.given import is_ufl
from mevi_fenics.model.law import Law
from mevi_fenics.posterior.functions import Functions
from mevi_fenics.result.plain import plain
from mevi_fenics.result.records import Summary
from mevi_fenics.result.statistics import Z95

type Evaluator = tuple[Callable[[], Any], Callable[[Any], Any]]
"""What reads a quantity's values in the current solution, and what turns values into an answer."""


class Prediction:
    """The solutions of one load case, one for each posterior draw. `Posterior.predict` makes it.

    The attributes are UFL symbols to write a quantity in. A quantity is one of:

    - A form with no arguments, such as ``displacement[0] * ds(2)``. It gives numbers.
    - An expression, such as ``ufl.tr(stress)``. It gives a `dolfinx.fem.Function` in the `space`
      that is asked for. The default is the displacement's own space for the displacement, and the
      value at each cell's centre for anything else.
    - (n, gdim) points. They give the (n, components) displacement, or its real part, there.

    Under MPI, every rank makes each call.

    Attributes:
        displacement: The field, or its real part.
        displacement_imag: Its imaginary part, or None without damping.
        stress: The stress or flux, or its real part.
        stress_imag: Its imaginary part, or None without damping.
        parameters: The law's parameters, by name.
    """

    def __init__(
        self,
        forms: Forms,
        draws: Mapping[str, np.ndarray],
        solve: Callable[[], None],
    ) -> None:
        self._forms = forms
        self._draws = draws
        self._solutions = []
        self.parameters = forms.parameters[0]
        fields, stresses = ufl.split(forms.unknowns), forms.stresses[0][1]
        self.displacement = fields[0]
        self.displacement_imag = fields[1] if forms.damped else None
        self.stress = stresses[0]
        self.stress_imag = stresses[1] if forms.damped else None
        for number in range(len(next(iter(draws.values())))):
            self._set_parameters(number)
            solve()
            self._solutions.append(forms.unknowns.x.array.copy())

    def mean(self, quantity: Any, space: Any = None) -> Any:
        """A quantity's mean over the draws."""
        values, to_answer = self._evaluate(quantity, space)
        return to_answer(values.mean(0))

    def interval(self, quantity: Any, space: Any = None) -> tuple[Any, Any]:
        """The ends of a quantity's 95% interval: 1.96 standard deviations about the draws' mean."""
        values, to_answer = self._evaluate(quantity, space)
        mean, reach = values.mean(0), Z95 * values.std(0, ddof=1)
        return to_answer(mean - reach), to_answer(mean + reach)

    def draws(self, quantity: Any, space: Any = None) -> list[Any]:
        """A quantity in each draw, in the order of `Posterior.draws`."""
        values, to_answer = self._evaluate(quantity, space)
        return [to_answer(each) for each in values]

    def _set_parameters(self, number: int) -> None:
        for name, function in self.parameters.items():
            by_cell = self._draws[name][number]
            function.x.array[function.function_space.dofmap.list[: len(by_cell)]] = by_cell[:, None]
            function.x.scatter_forward()

    def _evaluate(self, quantity: Any, space: Any) -> tuple[np.ndarray, Callable[[Any], Any]]:
        """A quantity's values, with a row for each draw, and what turns a row into an answer."""
        if isinstance(quantity, ufl.Form):
            read, to_answer = self._functional(quantity)
        elif is_ufl(quantity):
            read, to_answer = self._field(quantity, space)
        elif isinstance(quantity, list | tuple | np.ndarray):
            read, to_answer = self._samples(np.asarray(quantity, dtype=float))
        else:
            raise InputError(
                f"A quantity is a UFL form or expression, such as prediction.stress, or points, not {quantity!r}."
            )
        values = []
        for number, solution in enumerate(self._solutions):
            self._set_parameters(number)
            self._forms.unknowns.x.array[:] = solution
            values.append(read())
        return np.array(values), to_answer

    def _functional(self, form: Any) -> Evaluator:
        if form.arguments():
            raise InputError("A form to predict gives one number, so it holds no test or trial function.")
        compiled = compiled_form(form)
        comm = self._forms.unknowns.function_space.mesh.comm

        def read() -> float:
            return comm.allreduce(fem.assemble_scalar(compiled))

        return read, float

    def _samples(self, points: np.ndarray) -> Evaluator:
        space = field(self._forms, 0).function_space
        sample = sampler(space, points)

        def read() -> np.ndarray:
            return sample(field(self._forms, 0, space)).real

        return read, np.asarray

    def _field(self, expression: Any, space: Any) -> Evaluator:
        msh, shape = self._forms.unknowns.function_space.mesh, expression.ufl_shape
        is_displacement = expression is self.displacement or expression is self.displacement_imag
        if space is None and is_displacement:
            space = field(self._forms, 0).function_space
        elif space is None:
            space = fem.functionspace(msh, ("DG", 0, shape))
        if space.mesh is not msh or space.value_shape != shape:
            raise InputError(f"The space must be on the posterior's mesh, with values of the shape {shape}.")
        compiled = compiled_expression(expression, space.element.interpolation_points, msh.comm)
        work = real_function(space)

        def read() -> np.ndarray:
            work.interpolate(compiled)
            work.x.scatter_forward()
            return work.x.array.copy()

        def to_answer(values: np.ndarray) -> fem.Function:
            function = fem.Function(space)
            function.x.array[:] = values
            return function

        return read, to_answer


def predict(functions: Functions, law: Law, load_case: Mapping[str, Any]) -> Prediction:
    """Solve a load case for each draw of a result.

    Args:
        functions: The result on its mesh.
        law: The law of the result's problem.
        load_case: Keywords of `forward.solve`.
    """
    if law.update:
        advice = "give its constants to forward.solve_path instead"
        raise InputError(f"predict does not take the law {law.name}: {advice}.")
    result, frequency = functions.result, load_case["frequency"]
    law = _as_fitted(law, result.summary, frequency)
    draws = {p.name: result.arrays[f"{p.name}_draws"][:, functions.mine] for p in law.parameters}
    # The draws replace these values, which only have to be within bounds.
    material = Material(law, float(np.median(result.cell_data[law.parameters[0].name])))
    with prepared(functions.mesh, [material], **load_case) as newton:
        loaded = frequency or functions.mesh.comm.allreduce(np.count_nonzero(newton.forces))
        if loaded and result.summary.modulus_unit == "relative":
            raise InputError(
                "This result's modulus is relative, so it cannot answer a force or a frequency. "
                "Prescribe displacements alone, or infer again with a load or a reference modulus."
            )
        return Prediction(newton.forms, draws, newton.load)


def doubts(summary: Summary) -> list[str]:
    """Why the interval of a prediction from this result may not hold the truth."""
    found = []
    if not summary.converged:
        consequence = "neither a prediction nor its interval is reliable"
        found.append(f"The fit did not converge, so {consequence}.")
    if summary.shares["violated"]:
        found.append(
            f"The law is violated in {summary.shares['violated']:.1%} of the specimen. A "
            "prediction takes it to hold everywhere, so its interval leaves that error out."
        )
    return found


def _as_fitted(law: Law, summary: Summary, frequency: float) -> Law:
    """A problem's law, with the fitted damping and dispersion if the load case has a frequency."""
    settings = summary.settings
    known = {"law": law.name, **plain(law.constants)}
    for name, value in known.items():
        if settings.get(name, value) != value:
            fault = f"The result was inferred with {name} = {settings[name]!r}, not {value!r}."
            raise InputError(f"{fault} Give that law.")
    advice = "Give the law that it was inferred with."
    names = [parameter.name for parameter in law.parameters]
    for name in names:
        if name not in summary.parameters:
            raise InputError(f"The result has no parameter {name!r}. {advice}")
    for name in summary.parameters:
        if name not in (*names, "loss_factor"):
            raise InputError(f"The law lacks the result's parameter {name!r}. {advice}")
    if frequency and "loss_factor" in summary.parameters and "loss_factor" not in names:
        law = laws.viscoelastic(law)
    if frequency and settings.get("dispersion") and "dispersion" not in law.constants:
        law = dispersive(law, settings["dispersion"], settings["reference_frequency"])
    return law
