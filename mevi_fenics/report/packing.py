"""Arrays as short text, which ``explorer.js`` unpacks.

Each is 32-bit numbers, stored as all their first bytes, then all their second bytes and so on, deflated, in base64.
Bytes of one rank are alike, so they deflate well, and the bits that rounding has cleared cost nothing.
"""

import zlib
from base64 import b64encode

import numpy as np


def pack_values(values: np.ndarray, bits: int) -> str:
    """Floats, rounded to `bits` binary places. NaN and infinities stay what they are."""
    with np.errstate(over="ignore"):
        mantissa, exponent = np.frexp(np.asarray(values, dtype=np.float32))
        steps = np.float32(2 ** (bits + 1))
        return _pack(np.ldexp(np.round(mantissa * steps) / steps, exponent).astype("<f4"))


def pack_index(index: np.ndarray) -> str:
    """Whole numbers, as the differences between neighbours."""
    return _pack(np.diff(index.ravel(), prepend=0).astype("<i4"))


def _pack(numbers: np.ndarray) -> str:
    deflater = zlib.compressobj(1, strategy=zlib.Z_RLE)  # runs are all that there is to find
    planes = numbers.view(np.uint8).reshape(-1, 4).T.tobytes()
    return b64encode(deflater.compress(planes) + deflater.flush()).decode()
