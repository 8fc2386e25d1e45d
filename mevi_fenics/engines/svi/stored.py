"""Assembled operators as plain data, and their file: a NumPy archive with a JSON header."""

from os import PathLike
from pathlib import Path
from typing import Any, TypedDict
from zipfile import BadZipFile

import numpy as np
import scipy.sparse as sp

from mevi_fenics.engines.svi.archives import read_archive, write_archive
from mevi_fenics.engines.svi.translated import Translated
from mevi_fenics.errors import InputError

FORMAT, FORMAT_VERSION = "mevi_fenics operators", 1


class AssembledExperiment(TypedDict):
    """One experiment. The names are those of `TorchOperators` and `Loading`, and `law` indexes `Assembled.laws`."""

    points: np.ndarray
    order: np.ndarray
    observed: np.ndarray
    observe: sp.csr_array
    forces: np.ndarray
    tested: np.ndarray
    inertia: float
    law: int


class Assembled(TypedDict):
    """All that `TorchOperators` computes with. `laws` has a law in UFL at each frequency that changes it."""

    basis: np.ndarray
    strain: sp.csr_array
    divergence: sp.csr_array
    mass: sp.csr_array
    jumps: sp.csr_array
    parameters: list[str]
    experiments: list[AssembledExperiment]
    laws: list[Translated]


def save(assembled: Assembled, path: str | PathLike[str]) -> None:
    """Write the file whole, or not at all."""
    arrays: dict[str, np.ndarray] = {}
    header = {"format": FORMAT, "format_version": FORMAT_VERSION, "content": _packed(assembled, arrays)}
    try:
        write_archive(Path(path), header, arrays)
    except OSError as error:
        raise InputError(f"The operators could not be written to {path} ({error.strerror}).") from error


def load(path: str | PathLike[str]) -> Assembled:
    """Read what `save` wrote. Nothing is unpickled."""
    try:
        header, arrays = read_archive(Path(path))
        if header["format"] == FORMAT and header["format_version"] <= FORMAT_VERSION:
            return _unpacked(header["content"], arrays)
    except OSError as error:
        raise InputError(f"Cannot read the operators {path}: {error.strerror}.") from error
    except (ValueError, KeyError, TypeError, AttributeError, EOFError, BadZipFile) as error:
        raise InputError(f"{path} is damaged, or was not written by TorchOperators.save.") from error
    raise InputError(
        f"{path} has format version {header['format_version']}, and this release reads up to "
        f"{FORMAT_VERSION}. Upgrade mevi_fenics."
    )


def _packed(value: Any, arrays: dict[str, np.ndarray]) -> Any:
    """A value for JSON. Its arrays move into `arrays`, and leave their names."""
    if sp.issparse(value):
        csr = sp.csr_array(value)
        return {"csr": _packed([csr.data, csr.indices, csr.indptr], arrays), "shape": list(map(int, csr.shape))}
    if isinstance(value, np.ndarray):
        name = str(len(arrays))
        arrays[name] = value
        return {"array": name}
    if isinstance(value, dict):
        return {key: _packed(item, arrays) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_packed(item, arrays) for item in value]
    return value


def _unpacked(value: Any, arrays: dict[str, np.ndarray]) -> Any:
    if isinstance(value, list):
        return [_unpacked(item, arrays) for item in value]
    if not isinstance(value, dict):
        return value
    if "array" in value:
        return arrays[value["array"]]
    if "csr" in value:
        matrix = sp.csr_array(tuple(_unpacked(value["csr"], arrays)), tuple(value["shape"]))
        matrix.check_format(full_check=True)  # torch does not check a sparse product's indices
        return matrix
    return {key: _unpacked(item, arrays) for key, item in value.items()}
