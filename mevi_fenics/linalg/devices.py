"""The torch device that a user names."""

from typing import Any

from mevi_fenics.errors import InputError


def find_device(name: Any) -> Any:
    """The `torch.device` of this name. ``"auto"`` is the GPU if there is one."""
    try:
        import torch
    except ImportError as error:
        message = f"The device {name!r} needs torch, which could not be imported ({error})."
        raise InputError(message) from error
    if name == "auto":
        name = "cuda" if torch.cuda.is_available() else "cpu"
    try:
        device = torch.device(name)
    except (RuntimeError, TypeError):
        raise InputError(f"Unknown device {name!r}. Use auto, cpu or cuda.") from None
    if device.type == "cuda" and (device.index or 0) >= torch.cuda.device_count():
        advice = "Use cpu, or check the driver and torch's build."
        raise InputError(f"torch finds no CUDA device {str(name)!r}. {advice}")
    return device
