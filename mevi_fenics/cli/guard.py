"""Turns what can go wrong into one message and an exit code."""

import os
import sys
import traceback
from collections.abc import Callable

from mevi_fenics.cli import interrupts, ranks
from mevi_fenics.errors import InputError

BUG, BAD_INPUT, NOT_CONVERGED, INTERRUPTED, PIPE_CLOSED = 1, 2, 3, 130, 141
PREFIX = "mevi: "
_NO_MEMORY = "Out of memory. Use a coarser mesh (--mesh-size), or fewer points (--crop, --thin)."
_NO_GPU_MEMORY = "The GPU is out of memory. Use --device cpu, or fewer points (--crop, --thin)."
_PETSC_ERR_MEM, _MUMPS_ERR_MEM = 55, "INFOG(1)=-13"
"""How PETSc, and a solve by MUMPS through it, say that an allocation failed."""


def run(command: Callable[[], int]) -> int:
    """The command's exit code. A failure on some ranks only ends them all."""
    try:
        with interrupts.insistent():
            code = command()
        sys.stdout.flush()
        return code
    except KeyboardInterrupt:
        return _failed("interrupted.", INTERRUPTED)
    except InputError as error:
        return _failed(str(error), BAD_INPUT)
    except MemoryError:
        return _failed(_NO_MEMORY, BAD_INPUT)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return PIPE_CLOSED
    except OSError as error:
        return _failed(f"{error.strerror or error}{f': {error.filename}' if error.filename else ''}.", BAD_INPUT)
    except Exception as error:
        if getattr(error, "ierr", None) == _PETSC_ERR_MEM or _MUMPS_ERR_MEM in str(error):
            return _failed(_NO_MEMORY, BAD_INPUT)
        if isinstance(error, getattr(sys.modules.get("torch"), "OutOfMemoryError", ())):
            return _failed(_NO_GPU_MEMORY, BAD_INPUT)
        traceback.print_exc()
        ranks.abort(BUG)
        return BUG


def _failed(message: str, code: int) -> int:
    together = ranks.all_failed()
    if ranks.is_root() or not together:
        print(PREFIX + message, file=sys.stderr, flush=True)
    if not together:
        ranks.abort(code)
    return code
