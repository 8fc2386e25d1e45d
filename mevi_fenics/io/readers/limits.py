"""How much the readers take. Each limit is checked before the memory is spent."""

from math import ceil, prod

from mevi_fenics.errors import InputError
from mevi_fenics.io.readers.options import ReadOptions

MAX_BYTES = 2_000_000_000  # of a file, both on disk and unpacked
MAX_VALUES = 250_000_000  # in one array
MAX_POINTS = 10_000_000  # after mask, crop and thin

SMALLER_FILE = "Export one load step, a smaller region or a coarser grid."


def check_bytes(size: int) -> None:
    """Refuse a file that is, or unpacks to, too many bytes."""
    if size > MAX_BYTES:
        raise InputError(f"The file holds more than the limit of {MAX_BYTES / 1e9:g} GB. {SMALLER_FILE}")


def check_shape(shape: tuple[int, ...]) -> None:
    """Refuse an array with too many values."""
    if (count := prod(map(int, shape))) > MAX_VALUES:
        raise InputError(f"An array holds {count:,} values, and the limit is {MAX_VALUES:,}. {SMALLER_FILE}")


def check_whole(count: int, options: ReadOptions) -> None:
    """Refuse too many points before they are read, if no option is going to leave some out."""
    if options.crop is None and options.mask is None and options.thin in (None, 1):
        check_points(count)


def check_points(count: int, thin: int = 1) -> None:
    """Refuse too many points, and name a thinning that would do."""
    if count > MAX_POINTS:
        raise InputError(
            f"There are {count:,} points, and the limit is {MAX_POINTS:,}. "
            f"Coarsen them with thin = {thin * ceil((count / MAX_POINTS) ** 0.5)}, or keep a part with crop or mask."
        )
