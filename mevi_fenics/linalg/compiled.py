"""Loops in C, compiled on first use by the compiler that DOLFINx needs for its forms."""

import ctypes
import hashlib
import os
import platform
import re
import shlex
import subprocess
import tempfile
from contextlib import AbstractContextManager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from scipy.linalg import cython_blas, cython_lapack
from threadpoolctl import ThreadpoolController

SOURCE = Path(__file__).with_name("fronts.c")
THREADED_FROM = 1500
"""The rows of the largest front from which threads gain more on it than they lose on the small
ones."""


def compiled(source: Path) -> ctypes.CDLL | None:
    """The functions of a C file, or None if they can be neither found nor built.

    They use all of this processor's instructions. Machines of a cluster may share a cache, so those
    instructions are part of the library's name.
    """
    instructions = _instructions()
    digest = hashlib.sha256(instructions.encode())
    for part in (source, *sorted(source.parent.glob("*.h"))):
        digest.update(part.read_bytes())
    try:
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "mevi_fenics"
        path = folder / f"{source.stem}-{platform.machine()}-{digest.hexdigest()}.so"
        if not path.exists():
            _build(source, path, ["-march=native"] if instructions else [])
        return ctypes.CDLL(str(path))
    except (OSError, RuntimeError, subprocess.CalledProcessError):
        return None


@cache
def library() -> ctypes.CDLL | None:
    """The loops of ``fronts.c``, or None if they cannot be built."""
    loops = compiled(SOURCE)
    if loops is None:
        return None
    integers = np.ctypeslib.ndpointer(np.int64, flags="C")
    reals = np.ctypeslib.ndpointer(np.float64, flags="C")
    common: list[Any] = [ctypes.c_int64, integers, integers, reals, reals]
    loops.gather.argtypes = [ctypes.c_int64, reals, ctypes.c_int64, integers, reals]
    loops.factor.argtypes = [ctypes.c_void_p, *common, ctypes.c_double, ctypes.c_int64, reals, reals, integers]
    loops.solve.argtypes = [*common, reals, reals, ctypes.c_int64]
    return loops


@cache
def blas() -> Any:
    """The addresses of SciPy's routines, in the order of the C file's ``Blas``."""
    capsules = vars(cython_blas)["__pyx_capi__"] | vars(cython_lapack)["__pyx_capi__"]
    gives_text = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)
    name_of = gives_text(("PyCapsule_GetName", ctypes.pythonapi))
    signature = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    address_of = signature(("PyCapsule_GetPointer", ctypes.pythonapi))
    addresses = []
    for routine in ("dgemm", "dsyrk", "dtrmm", "dpotrf", "dtrtri"):
        addresses.append(address_of(capsules[routine], name_of(capsules[routine])))
    return (ctypes.c_void_p * len(addresses))(*addresses)


def blas_threads(size: int) -> AbstractContextManager[Any]:
    """A context in which BLAS has one thread, unless matrices of this `size` repay more."""
    return _thread_pools().limit(limits=1 if size < THREADED_FROM else None, user_api="blas")


def threaded_from() -> int:
    """The rows from which a front is left to BLAS. That needs more than two threads to pay."""
    threads = [pool.num_threads for pool in _thread_pools().select(user_api="blas").lib_controllers]
    return THREADED_FROM if max(threads, default=1) > 2 else np.iinfo(np.int64).max


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def _instructions() -> str:
    """The extensions of an x86 processor as Linux lists them, or nothing."""
    with suppress(OSError):
        listed = re.search(r"^flags\s*:(.*)$", Path("/proc/cpuinfo").read_text(), re.MULTILINE)
        return listed[1] if listed else ""
    return ""


def _build(source: Path, path: Path, flags: list[str]) -> None:
    """Compile beside `path` and then rename, so that no other process loads half a file."""
    path.parent.mkdir(parents=True, exist_ok=True)
    compiler = shlex.split(os.environ.get("CC") or "cc")
    with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
        built = Path(scratch) / path.name
        options = ["-O3", *flags, "-shared", "-fPIC"]
        command = [*compiler, *options, str(source), "-o", str(built), "-lm"]
        subprocess.run(command, check=True, capture_output=True)
        built.replace(path)
