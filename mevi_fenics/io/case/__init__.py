"""Case files: a TOML description of an inverse problem, with units."""

from mevi_fenics.io.case.case import Case, load, read_case

__all__ = ["Case", "load", "read_case"]
