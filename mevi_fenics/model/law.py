"""A constitutive law in UFL, its unknown parameter fields, and the balance law that it closes."""

import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from math import inf, isfinite
from typing import Any, Literal, get_args

from mevi_fenics.errors import InputError
from mevi_fenics.model.checks import all_instances

Prior = Literal["adaptive", "jumps", "vague", "uniform", "regions"]
Kinematics = Literal["strain", "deformation_gradient", "gradient"]
type Priors = Prior | Mapping[str, Prior]
type State = dict[str, Any]
"""By name, an array with a row for each point."""
type Curves = dict[str, tuple[Any, Any]]
"""By name, the (n,) abscissae of a curve, and its (n, draws) values."""

CURVE_POINTS = 41
"""The number of abscissae in each of a built-in law's `Curves`."""
UPDATE_TOLERANCE = 1e-13
"""Where the iteration in a built-in law's update stops. The fit differentiates the root
numerically, so this is near round-off."""


def is_map(prior: Prior) -> bool:
    """Whether each cell has a value of its own under this prior."""
    return prior not in ("uniform", "regions")


@dataclass(frozen=True)
class Parameter:
    """An unknown field with one value in each cell.

    Inference works on an unbounded variable: the logarithm of the distance to a single bound, the
    logit between two bounds, or the value itself when there is none.

    Attributes:
        name: The keyword that the law receives it by, and its name in the results.
        initial: The first guess and the prior's median. A law's modulus needs none.
        lower: Its lower bound.
        upper: Its upper bound.
        prior: ``"adaptive"`` learns by evidence both a smooth variation and sharp edges.
            ``"jumps"`` is the paper's piecewise-constant prior. ``"vague"`` ties no cell to
            another. ``"uniform"`` is one value for the specimen, and ``"regions"`` one for each
            cell tag or region of interest.
        spread: The prior's standard deviation about `initial`, on the unbounded variable.
        sparse: Whether the parameter is a uniform weight that is zero, unless the evidence asks for
            a positive one. It then has no bounds, and starts at 0.

    Example:
        >>> from math import exp
        >>> poisson = Parameter("poisson", initial=0.3, lower=-1, upper=0.5, prior="uniform")
        >>> poisson.bounded(0, exp)
        -0.25
    """

    name: str
    _: KW_ONLY
    initial: float | None = None
    lower: float = 0.0
    upper: float = inf
    prior: Prior = "adaptive"
    spread: float = 2**0.5
    sparse: bool = False

    def __post_init__(self) -> None:
        if not self.name.isidentifier():
            raise InputError(f"The parameter name {self.name!r} is not a Python identifier.")
        bounds = f"{self.lower} to {self.upper}"
        if not self.lower < self.upper:
            raise InputError(f"The bounds of {self.name} are empty: {bounds}.")
        if self.initial is not None and not self.lower < self.initial < self.upper:
            raise InputError(f"{self.name} starts at {self.initial}, outside its bounds {bounds}.")
        if self.prior not in get_args(Prior):
            known = ", ".join(get_args(Prior))
            raise InputError(f"Unknown prior {self.prior!r}. The priors are {known}.")
        if not (isfinite(self.spread) and self.spread > 0):
            raise InputError(f"The spread of {self.name} must be positive, not {self.spread}.")
        is_unbounded = self.lower == -inf and self.upper == inf
        if self.sparse and not (is_unbounded and self.initial == 0 and self.prior == "uniform"):
            wanted = 'initial=0, lower=-inf and prior="uniform"'
            raise InputError(f"The sparse weight {self.name} needs {wanted}.")

    def bounded(self, unbounded: Any, exp: Callable[[Any], Any]) -> Any:
        """The parameter's value, computed with the `exp` of NumPy, UFL or torch."""
        if isfinite(self.lower) and isfinite(self.upper):
            return self.lower + (self.upper - self.lower) / (1 + exp(-unbounded))
        if isfinite(self.lower):
            return self.lower + exp(unbounded)
        return self.upper - exp(-unbounded) if isfinite(self.upper) else unbounded

    def unbounded(self, value: Any, log: Callable[[Any], Any]) -> Any:
        """The inverse of `bounded`."""
        if isfinite(self.lower) and isfinite(self.upper):
            return log((value - self.lower) / (self.upper - value))
        if isfinite(self.lower):
            return log(value - self.lower)
        return -log(self.upper - value) if isfinite(self.upper) else value


@dataclass(frozen=True)
class Balance:
    """The trusted equation, ``−sign · div(flux) − density · ω² · field = source``.

    The default is the balance of momentum at small strain. Heat conduction is
    ``Balance("gradient", field="temperature", flux="heat_flux", sign=-1)``.

    Attributes:
        kinematics: What the law receives. ``"strain"``: the symmetric gradient of a vector field.
            ``"deformation_gradient"``: I + ∇u, and the law gives the first Piola–Kirchhoff stress.
            ``"gradient"``: the gradient of a scalar field.
        field: The measured field's name in the results.
        flux: The flux's name in the results.
        sign: 1 if the flux points up the gradient, as stress does; −1 if down, as heat and fluid
            do.

    Example:
        >>> darcy = Balance("gradient", field="pressure", flux="flow", sign=-1)
        >>> Balance().components(3), darcy.components(3)
        (3, 1)
    """

    kinematics: Kinematics = "strain"
    _: KW_ONLY
    field: str = "displacement"
    flux: str = "stress"
    sign: int = 1

    def __post_init__(self) -> None:
        if self.kinematics not in get_args(Kinematics):
            known = ", ".join(get_args(Kinematics))
            raise InputError(f"Unknown kinematics {self.kinematics!r}. Use one of {known}.")
        if self.sign not in (1, -1):
            raise InputError(f"A balance law's sign is 1 or -1, not {self.sign}.")

    def components(self, gdim: int) -> int:
        """How many components the field has."""
        return 1 if self.kinematics == "gradient" else gdim


@dataclass(frozen=True, kw_only=True)
class Law:
    """A closure: a stress or an energy in UFL or in torch, or the update of a state in NumPy.

    Either function takes the balance law's kinematic variable, then each parameter by keyword.
    In torch that variable is a batch of n independent points, (n, gdim, gdim) or (n, gdim). A
    stress has the same shape and an energy (n,), and each parameter is shaped to multiply it.

    Attributes:
        stress: Gives the stress, or flux.
        energy: Gives the energy density, whose derivative is the stress.
        update: For a law with memory, such as plasticity. It takes the kinematic variable as a
            batch, the `state` before it, and each parameter by keyword as (n,) values. It gives the
            stress and the new state, and changes none of its arguments. It is differentiated
            numerically, so any iteration in it must converge fully.
        state: The shape of each variable of the state at one point, by its name. All start at zero.
        curves: Gives the curves that describe the material, by name: (m,) abscissae and (m, draws)
            stresses. It takes the kinematic variables that the test reached, its last state, and
            (draws,) values of each parameter.
        formula: Gives the law as text, from each parameter's value.
        stable: Says whether the law is stable, from each parameter's value. Sparse weights are
            chosen so that it is.
        parameters: The unknown fields. The first is the modulus: it is positive, and model error is
            measured relative to it.
        balance: The equation that this law closes.
        name: Its name in the results.
        gdim: The dimension that it holds in, or None for any.
        complex: Whether it is a law for complex amplitudes. Its stress then takes and gives (real,
            imaginary) pairs.
        bulk_ratio: Lamé's first parameter over the shear modulus, if known. A large one switches on
            the treatment against locking.
        constants: Fixed values to record with the result.
        in_torch: Whether the function takes torch tensors. It is set by itself for a
            `torch.nn.Module`.

    Example:
        A solid with no Poisson effect, by its energy:

        >>> import ufl
        >>> def energy(strain, E):
        ...     return E / 2 * ufl.inner(strain, strain)
        >>> cork = Law(energy=energy, parameters=[Parameter("E")])
        >>> stress = cork(ufl.as_matrix([[0.01, 0], [0, 0]]), E=200)
        >>> float(stress[0, 0](()))
        2.0
    """

    stress: Callable[..., Any] | None = None
    energy: Callable[..., Any] | None = None
    update: Callable[..., tuple[Any, State]] | None = None
    state: Mapping[str, tuple[int, ...]] = field(default_factory=dict)
    curves: Callable[..., Curves] | None = None
    formula: Callable[..., str] | None = None
    stable: Callable[..., bool] | None = None
    parameters: Sequence[Parameter] = (Parameter("youngs_modulus"),)
    balance: Balance = Balance()
    name: str = "custom"
    gdim: int | None = None
    complex: bool = False
    bulk_ratio: float = 0.0
    constants: Mapping[str, Any] = field(default_factory=dict)
    in_torch: bool = False

    def __post_init__(self) -> None:
        if _is_torch_module(self.stress) or _is_torch_module(self.energy):
            object.__setattr__(self, "in_torch", True)
        object.__setattr__(self, "parameters", tuple(self.parameters))
        if not all_instances(self.parameters, Parameter):
            given = list(self.parameters)
            raise InputError(f'A law takes parameters such as [Parameter("E")], not {given}.')
        if [self.stress, self.energy, self.update].count(None) != 2:
            raise InputError(
                "A law takes either a stress or an energy, or an update if it has a state.",
            )
        if (self.state or self.curves) and self.update is None:
            raise InputError("A law with a state or with curves needs an update.")
        if self.complex and self.stress is None:
            raise InputError("A law for complex amplitudes has no energy. Give its stress.")
        names = parameter_names(self)
        if not names or len(set(names)) < len(names):
            wanted = "at least one parameter, each with its own name"
            raise InputError(f"A law needs {wanted}, not {names}.")
        if self.parameters[0].lower < 0:
            raise InputError(
                f"The first parameter, {names[0]}, is the law's modulus and cannot be negative.",
            )
        for parameter in self.parameters[1:]:
            if parameter.initial is None:
                raise InputError(f"The parameter {parameter.name} needs an initial value.")

    def __call__(self, kinematic: Any, **values: Any) -> Any:
        """The stress in UFL or in torch, from the kinematic variable and the parameters' values."""
        if self.update is not None:
            raise InputError(
                f"The law {self.name} is an update in NumPy, and has no form in UFL or in torch.",
            )
        if self.in_torch:
            from mevi_fenics.model.torch_calls import called, energy_gradient

            if self.stress is not None:
                return called(self.stress, kinematic, values)
            stress = self.balance.sign * energy_gradient(self.name, self.energy, kinematic, values)
            return (stress + stress.mT) / 2 if self.balance.kinematics == "strain" else stress
        import ufl

        if self.stress is not None:
            return self.stress(kinematic, **values)
        assert self.energy is not None
        variable = ufl.variable(kinematic)
        stress = self.balance.sign * ufl.diff(self.energy(variable, **values), variable)
        return ufl.sym(stress) if self.balance.kinematics == "strain" else stress


def _is_torch_module(function: Any) -> bool:
    """Whether a function is a `torch.nn.Module`. Torch is not imported to find out."""
    torch = sys.modules.get("torch")
    return torch is not None and isinstance(function, torch.nn.Module)


def parameter_names(law: Law) -> list[str]:
    """The names of a law's parameters, in their order."""
    return [parameter.name for parameter in law.parameters]


def with_priors(law: Law, priors: Priors) -> Law:
    """The law with this prior on every parameter, or with one for each that a table names.

    In a table, ``"other"`` stands for the rest, and ``"yield_stress"`` for the ``yield_strain``
    that gives it. A sparse weight stays uniform.
    """
    table: dict[str, Prior] = {"other": priors} if isinstance(priors, str) else dict(priors)
    names = parameter_names(law)
    if "yield_stress" in table and "yield_stress" not in names and "yield_strain" in names:
        table["yield_strain"] = table.pop("yield_stress")
    unknown = sorted(table.keys() - {*names, "other"})
    if unknown:
        known = ", ".join(names)
        raise InputError(f"The prior names {unknown[0]}, and the law {law.name} has {known}.")
    parameters = []
    for parameter in law.parameters:
        prior = table.get(parameter.name, table.get("other", parameter.prior))
        parameters.append(parameter if parameter.sparse else replace(parameter, prior=prior))
    return replace(law, parameters=parameters)
