"""Where the demos of release 0.1.0 import `along_line` from. Its home is `mevi_fenics.result.sampling`."""

from mevi_fenics.result.sampling import along_line

__all__ = ["along_line"]
