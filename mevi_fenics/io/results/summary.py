"""``summary.json``: the summary's fields, and the list of the result's files."""

import json
from collections.abc import Mapping
from math import isfinite
from pathlib import Path
from typing import Any

import msgspec

from mevi_fenics.errors import InputError
from mevi_fenics.io.results.layout import FORMAT_VERSION, check_version
from mevi_fenics.result.plain import plain
from mevi_fenics.result.records import Summary


def encode(summary: Summary, checksums: Mapping[str, str]) -> bytes:
    """Strict JSON. A NaN or an infinity becomes null, and ``non_finite`` records what it was."""
    non_finite: list[list[Any]] = []
    document = {"format_version": FORMAT_VERSION, **_finite(plain(summary), [], non_finite)}
    document |= {"files": dict(checksums), "non_finite": non_finite}
    return (json.dumps(document, indent=2, allow_nan=False) + "\n").encode()


def decode(path: Path) -> tuple[Summary, dict[str, str]]:
    """The summary, and the checksums of the result's other files by name."""
    try:
        document = json.loads(path.read_bytes())
        check_version(document.get("format_version"), path)
        for *parents, key, value in document["non_finite"]:
            holder = document
            for parent in parents:
                holder = holder[parent]
            holder[key] = float(value)
        return msgspec.convert(document, Summary), msgspec.convert(document["files"], dict[str, str])
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError, msgspec.ValidationError) as error:
        raise InputError(f"{path} is damaged ({error}). Copy or compute it again.") from error


def _finite(value: Any, path: list[str | int], non_finite: list[list[Any]]) -> Any:
    """A plain value with None for each NaN or infinity, which is noted in `non_finite` after its path."""
    if isinstance(value, float) and not isfinite(value):
        non_finite.append([*path, str(value)])
        return None
    if isinstance(value, dict):
        return {key: _finite(item, [*path, key], non_finite) for key, item in value.items()}
    if isinstance(value, list):
        return [_finite(item, [*path, n], non_finite) for n, item in enumerate(value)]
    return value
