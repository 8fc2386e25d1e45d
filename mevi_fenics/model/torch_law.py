"""A law that is a torch module: its stress, and the derivatives that the fit needs."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from mevi_fenics.errors import InputError
from mevi_fenics.model.law import Law
from mevi_fenics.model.torch_calls import check_shape


def stress_vectors(
    law: Law,
    basis: Tensor,
    strain: Tensor,
    unbounded: Tensor,
    known: dict[str, Any],
) -> Tensor:
    """The (n, entries) stress at n points.

    Args:
        law: A law in torch.
        basis: (fluxes, components, gdim), the tensor that each entry of a strain or stress stands
            for.
        strain: (n, entries), by (part, flux).
        unbounded: (n, parameters).
        known: What the law takes besides its parameters.
    """
    tensors = basis[:, 0] if law.balance.kinematics == "gradient" else basis
    kinematics = []
    for part in strain.split(len(basis), 1):  # the real part, and then any imaginary one
        tensor = torch.tensordot(part, tensors, 1)
        if law.balance.kinematics == "deformation_gradient":
            tensor = torch.eye(basis.shape[2], dtype=basis.dtype, device=basis.device) + tensor
        kinematics.append(tensor)
    values = dict(known)
    shape = [-1] + [1] * (tensors.ndim - 1)  # so that a parameter multiplies a stress
    for i, parameter in enumerate(law.parameters):
        values[parameter.name] = parameter.bounded(unbounded[:, i], torch.exp).view(shape)
    kinematic = tuple(kinematics) if law.complex else kinematics[0]
    try:
        output = law(kinematic, **values)
    except (TypeError, ValueError, AttributeError, IndexError, RuntimeError) as error:
        failure = f"The law {law.name!r} could not be evaluated in torch with {list(values)}"
        raise InputError(f"{failure}: {error}") from error
    stresses = output if law.complex else [output]
    for stress in stresses:
        check_shape(law.name, "a stress", stress, kinematics[0].shape)
    return torch.cat([stress.flatten(1) @ tensors.flatten(1).T for stress in stresses], 1)


def response_table(
    law: Law, basis: np.ndarray, strain: np.ndarray, unbounded: np.ndarray, known: dict[str, Any]
) -> np.ndarray:
    """By point and entry: the stress, then its derivatives by the strain and by the parameters.

    The arguments are those of `stress_vectors`, as arrays. Points do not depend on each other, so
    one backward pass gives an entry's derivatives at all of them.
    """
    with torch.enable_grad():
        inputs = [_variable(strain), _variable(unbounded)]
        stress = stress_vectors(law, inputs[0].new_tensor(basis), inputs[0], inputs[1], known)
        rows = []
        for entry in stress.unbind(1):
            derivatives = torch.autograd.grad(
                entry.sum(),
                inputs,
                retain_graph=True,
                materialize_grads=True,
            )
            rows.append(torch.cat([entry[:, None], *derivatives], 1))
    return torch.stack(rows, 1).detach().numpy()


def _variable(array: np.ndarray) -> Tensor:
    """A copy of an array that torch can differentiate by."""
    return torch.tensor(array, dtype=torch.float64, device="cpu", requires_grad=True)
