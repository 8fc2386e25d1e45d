"""Stochastic variational inference, after doi:10.1016/j.cma.2026.119208. Only this package imports torch."""

from mevi_fenics.errors import InputError

try:
    import torch  # noqa: F401
except ImportError as error:
    raise InputError(
        f"The SVI engine and the torch operators need torch, which could not be imported ({error}). "
        'Install this package with its extra: pip install "PATH[svi]".'
    ) from error
