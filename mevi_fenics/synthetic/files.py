"""Writes a simulation's files, and never replaces one that a user made or edited."""

import hashlib
import io
import json
import os
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from mevi_fenics.errors import InputError

_RECORD = ".simulation.json"
"""The checksums of what was written, by which an edit is told from an earlier simulation."""


def csv(columns: Mapping[str, np.ndarray], unit: Mapping[str, str] | None = None) -> str:
    """A table with a header. A complex column becomes two, ``_real`` and ``_imag``."""
    table = {}
    for name, values in columns.items():
        parts = {"_real": values.real, "_imag": values.imag} if np.iscomplexobj(values) else {"": values}
        suffix = f" [{unit[name]}]" if unit and name in unit else ""
        table.update({name + part + suffix: numbers for part, numbers in parts.items()})
    text = io.StringIO()
    np.savetxt(text, np.column_stack(list(table.values())), "%.10g", ",", header=",".join(table), comments="")
    return text.getvalue()


def write(folder: Path, texts: Mapping[str, str | bytes]) -> list[str]:
    """Put the texts in files, and return the names of those that were kept because the user has edited them.

    Raises:
        InputError: If a user's file is in the way of new content. Nothing is written then.
    """
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is not a folder. Choose another place for the data.")
    contents = {name: text.encode() if isinstance(text, str) else text for name, text in texts.items()}
    checksums, recorded = {name: _checksum(content) for name, content in contents.items()}, _recorded(folder)
    found = {name: _checksum((folder / name).read_bytes()) for name in texts if (folder / name).exists()}
    edited = [name for name in found if found[name] not in (checksums[name], recorded.get(name))]
    if edited and checksums != recorded:
        raise InputError(
            f"{folder / edited[0]} is your own or was edited, and would be overwritten. "
            "Move it away, or choose another folder."
        )
    new = {name: contents[name] for name in texts if name not in edited and found.get(name) != checksums[name]}
    new[_RECORD] = json.dumps(checksums, indent=2).encode()
    staged = {name: folder / f".{name}.{os.getpid()}" for name in new}
    try:
        folder.mkdir(parents=True, exist_ok=True)
        try:
            for name, path in staged.items():
                path.write_bytes(new[name])
            for name, path in staged.items():
                path.replace(folder / name)
        finally:
            for path in staged.values():
                path.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror}. Choose a writable folder with room.") from error
    return edited


def _recorded(folder: Path) -> dict[str, str]:
    try:
        return dict(json.loads((folder / _RECORD).read_bytes()))
    except (OSError, TypeError, ValueError):
        return {}


def _checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
