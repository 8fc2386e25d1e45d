"""The few array operations that the solver needs, on NumPy or on torch.

Everything else that it does with arrays is an operator, or a method that the two libraries share.
"""

from ctypes import CDLL
from importlib.util import find_spec
from typing import Any

import numpy as np
import scipy.fft

from mevi_fenics.backends.voxel import loops
from mevi_fenics.linalg.devices import find_device

AXES = (-3, -2, -1)


class Arrays:
    """NumPy, in single precision. Transforms are over the last three axes, and are unitary."""

    name = "cpu"

    def free_memory(self) -> float:
        """The bytes left on a device with memory of its own. The machine's is counted elsewhere."""
        return np.inf

    def put(self, values: Any) -> Any:
        """A NumPy array, on the device."""
        return np.ascontiguousarray(values, np.complex64 if np.iscomplexobj(values) else np.float32)

    def get(self, values: Any) -> np.ndarray:
        """The inverse of `put`."""
        return values

    def empty(self, shape: tuple[int, ...], like: Any) -> Any:
        """An array of the type of another."""
        return np.empty(shape, like.dtype)

    def as_complex(self, values: Any) -> Any:
        """A view of a real vector as a complex one of half its length."""
        return values.view(np.complex64)

    def roll(self, values: Any, shift: int, axis: int) -> Any:
        """A periodic shift."""
        return np.roll(values, shift, axis)

    def sums(self, labels: Any, values: Any, count: int) -> Any:
        """The sum of the values under each label. `labels` come from `index`."""
        return np.bincount(labels.ravel(), values.ravel(), count).astype(np.float32)

    def index(self, labels: np.ndarray) -> Any:
        """Whole numbers, on the device."""
        return labels

    def fft(self, values: Any, real: bool, spent: bool = False) -> Any:
        """The transform, or half of it for `real` values. `spent` values may be overwritten."""
        if real:
            return scipy.fft.rfftn(values, None, AXES, "ortho", spent)
        out = loops.transformed(values, -1, spent)
        return scipy.fft.fftn(values, None, AXES, "ortho", spent) if out is None else out

    def ifft(self, values: Any, shape: tuple[int, ...], real: bool, spent: bool = False) -> Any:
        """The inverse of `fft`."""
        if real:
            return scipy.fft.irfftn(values, shape, AXES, "ortho", spent)
        out = loops.transformed(values, 1, spent)
        return scipy.fft.ifftn(values, shape, AXES, "ortho", spent) if out is None else out

    def filtered(self, field: Any, symbol: Any) -> Any:
        """A real field whose whole spectrum is multiplied by a real and even symbol."""
        spectrum = self.fft(field + 0j, False, spent=True)
        spectrum *= symbol
        return self.ifft(spectrum, field.shape, False, spent=True).real


class TorchArrays(Arrays):
    """The operations of `Arrays` on a torch device."""

    def __init__(self, device: str) -> None:
        self._device = find_device(device)
        import torch

        self._torch, self.name = torch, f"torch:{device}"

    def free_memory(self) -> float:
        if self._device.type != "cuda":
            return np.inf
        self._torch.cuda.empty_cache()
        return self._torch.cuda.mem_get_info(self._device)[0]

    def put(self, values: Any) -> Any:
        return self._torch.tensor(super().put(values), device=self._device)

    def get(self, values: Any) -> np.ndarray:
        return values.resolve_conj().cpu().numpy()

    def empty(self, shape: tuple[int, ...], like: Any) -> Any:
        return like.new_empty(shape)

    def as_complex(self, values: Any) -> Any:
        return self._torch.view_as_complex(values.view(-1, 2))

    def roll(self, values: Any, shift: int, axis: int) -> Any:
        return values.roll(shift, axis)

    def sums(self, labels: Any, values: Any, count: int) -> Any:
        return self._torch.bincount(labels.ravel(), values.ravel().double(), count).float()

    def index(self, labels: np.ndarray) -> Any:
        return self._torch.tensor(labels, device=self._device)

    def fft(self, values: Any, real: bool, spent: bool = False) -> Any:
        transform = self._torch.fft.rfftn if real else self._torch.fft.fftn
        return transform(values, dim=AXES, norm="ortho")

    def ifft(self, values: Any, shape: tuple[int, ...], real: bool, spent: bool = False) -> Any:
        transform = self._torch.fft.irfftn if real else self._torch.fft.ifftn
        return transform(values, shape, dim=AXES, norm="ortho")


def arrays_on(device: str) -> Arrays:
    """The array operations on a device.

    ``"cpu"`` is NumPy, and ``"auto"`` a GPU if torch has one. ``"torch:cpu"`` runs the GPU's code
    on the CPU.
    """
    if device == "auto":
        device = "cuda" if _has_gpu() else "cpu"
    return Arrays() if device == "cpu" else TorchArrays(str(device).removeprefix("torch:"))


def _has_gpu() -> bool:
    """Importing torch takes seconds, so the driver is looked for first."""
    if find_spec("torch") is None or not _has_driver():
        return False
    import torch

    return torch.cuda.is_available()


def _has_driver() -> bool:
    """Whether NVIDIA's driver loads.

    Only the loader itself finds a versioned library on ``LD_LIBRARY_PATH``.
    """
    try:
        CDLL("libcuda.so.1")
    except OSError:
        return False
    return True
