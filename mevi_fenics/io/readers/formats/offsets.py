"""What speaks against taking an array's axis t as one period of a wave."""

import numpy as np

from mevi_fenics.io.readers.formats import axes

_CURE = "Read it as a scan: give its frequency, and in Python use read_waves."


def doubts(array: np.ndarray, order: str) -> list[str]:
    """The warnings for an array that `axes.by_point` has accepted."""
    if "t" not in order or "p" in order or array.shape[order.index("t")] == 1:
        return []
    from mevi_fenics.data.phase import harmonics, wraps

    space = axes.spatial(order)
    images = np.moveaxis(array, [*map(order.index, space), order.index("t")], [*range(len(space)), -1])
    images = np.nan_to_num(images.astype(np.float32))
    varies = np.ptp(images, axis=-1).reshape(*images.shape[: len(space)], -1).any(axis=-1)
    if not varies.any():
        return []
    if len(space) > 1 and wraps.looks_wrapped(images, varies):
        return [f"The images look like wrapped phase, which gives a wrong stiffness. {_CURE}"]
    if harmonics.share_above_noise(images[varies]) < harmonics.WEAK:
        return [
            f"The first harmonic of the {images.shape[-1]} offsets holds only {harmonics.share(images[varies]):z.0%} "
            f"of the power, as that of several periods or directions would. {_CURE}"
        ]
    return []
