"""Calling a law's torch module, and differentiating its energy."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from mevi_fenics.errors import InputError


def energy_gradient(name: str, energy: Any, kinematic: Tensor, values: dict[str, Any]) -> Tensor:
    """The derivative of an energy by the kinematic variable, at n points.

    Args:
        name: The law's name, for a message.
        energy: A module, or a function of tensors.
        kinematic: The energy's first argument.
        values: Each parameter's values, shaped to multiply a stress.
    """
    values = {key: value.flatten() for key, value in values.items()}
    with torch.enable_grad():
        variable = kinematic if kinematic.requires_grad else kinematic.detach().requires_grad_()
        energies = called(energy, variable, values)
        check_shape(name, "an energy", energies, variable.shape[:1])
        return torch.autograd.grad(energies.sum(), variable, create_graph=True)[0]


def called(function: Any, kinematic: Any, values: dict[str, Any]) -> Any:
    """The value of a law's function or module.

    A module runs in evaluation mode, with the type and device of its input, and is left as it was.
    """
    if not isinstance(function, torch.nn.Module):
        return function(kinematic, **values)
    like = kinematic[0] if isinstance(kinematic, tuple) else kinematic
    weights = {}
    for name, tensor in (*function.named_parameters(), *function.named_buffers()):
        weights[name] = tensor.to(like if tensor.is_floating_point() else like.device)
    modes = {module: module.training for module in function.modules()}
    try:
        return torch.func.functional_call(function.eval(), weights, (kinematic,), values)
    finally:
        for module, training in modes.items():
            module.training = training


def check_shape(name: str, what: str, given: Any, shape: Sequence[int]) -> None:
    """Refuse a law's output unless it is a tensor of this shape. `what` names it in the message."""
    if not isinstance(given, Tensor) or given.shape != shape:
        found = tuple(given.shape) if isinstance(given, Tensor) else type(given).__name__
        raise InputError(f"The law {name!r} must give {what} of shape {tuple(shape)}, not {found}.")
