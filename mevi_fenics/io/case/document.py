"""TOML files in and out: any ordinary encoding, checked against msgspec tables, with messages in the file's terms."""

import re
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import msgspec
from msgspec import inspect

from mevi_fenics.errors import InputError
from mevi_fenics.io.text import decode, suggestion

FORMAT_VERSION = 1

_TYPES = {
    "str": "text in quotes",
    "float": "a number",
    "int": "a whole number",
    "bool": "true or false",
    "array": "a list",
    "object": "a table",
}


def read(path: Path) -> dict[str, Any]:
    """The tables of a TOML file, without its ``format_version``, which is checked here."""
    try:
        text = decode(path.read_bytes()).replace("\xa0", " ")
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    except InputError as error:
        raise InputError(f"{path} is not whole text. Save it again as UTF-8.") from error
    try:
        tables = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}.{_hint(text, str(error))}") from error
    version = tables.pop("format_version", FORMAT_VERSION)
    if type(version) is not int or version < 1:
        raise InputError(f"{path}: format_version is a whole number from 1, not {version!r}.")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format_version {version}, but this mevi_fenics reads up to {FORMAT_VERSION}. Upgrade it."
        )
    return tables


def convert[T](tables: Mapping[str, Any], schema: type[T], source: str) -> T:
    """`tables` as an instance of the msgspec struct `schema`. A lone table may stand for a list of tables."""
    info = inspect.type_info(schema)
    try:
        return msgspec.convert(_checked(tables, info, "", info), schema)
    except (msgspec.ValidationError, InputError) as error:
        raise InputError(f"{source}: {_reworded(str(error), tables)}") from error


def dumps(document: msgspec.Struct, *, heading: str) -> str:
    """The keys that are set, as TOML under a `heading` comment. Each has its description beside it."""
    import tomlkit

    def fill(table: Any, struct: msgspec.Struct) -> Any:
        notes = descriptions(type(struct))
        for field in msgspec.structs.fields(struct):
            value = getattr(struct, field.name)
            if value is None or value == () or value == []:
                continue
            several = value if isinstance(value, list | tuple) else [value]
            if not isinstance(several[0], msgspec.Struct):
                item = tomlkit.item(msgspec.to_builtins(value))
                table.add(field.name, item.comment(notes[field.name]) if notes[field.name] else item)
            elif tables := [filled for each in several if (filled := fill(tomlkit.table(), each))]:
                table.add(field.name, tables[0] if len(tables) == 1 else tomlkit.items.AoT(tables))
        return table

    top = tomlkit.document()
    for line in heading.splitlines():
        top.add(tomlkit.comment(line))
    top.add("format_version", FORMAT_VERSION)
    return re.sub(r"\n+(?=\[)", "\n\n", tomlkit.dumps(fill(top, document)))


def descriptions(schema: type) -> dict[str, str]:
    """What each key of a table means."""
    return {
        field.name: "".join(meta.description or "" for meta in getattr(field.type, "__metadata__", ()))
        for field in msgspec.structs.fields(schema)
    }


def _hint(text: str, message: str) -> str:
    match = re.search(r"at line (\d+)", message)
    line = text.split("\n")[int(match[1]) - 1].strip() if match else ""
    if re.search("[“”„‘’]", line):
        return f" Use straight quotes in: {line}"
    if "\\" in line:
        return f" Use forward slashes in: {line}"
    if re.search(r"=\s*[-+]?\d+,\d", line):
        return f" Use a decimal point in: {line}"
    if re.search(r"""=\s*[^"'\s\[][^"'#]*[a-zA-Z]""", line):
        return f" Text, and a number with its unit, go in quotes in: {line}"
    return ""


def alternatives(info: inspect.Type) -> Iterator[inspect.Type]:
    """The alternatives of a type, without their annotations."""
    if isinstance(info, inspect.Metadata):
        yield from alternatives(info.type)
    elif isinstance(info, inspect.UnionType):
        for each in info.types:
            yield from alternatives(each)
    else:
        yield info


def table_in(info: inspect.Type) -> inspect.StructType | None:
    """The struct that a key holds, alone or in a list."""
    for part in alternatives(info):
        if isinstance(part, inspect.StructType):
            return part
        if isinstance(part, inspect.CollectionType):
            return table_in(part.item_type)
    return None


def _checked(value: Any, info: inspect.Type, name: str, top: inspect.Type) -> Any:
    """`value` with lone tables put in lists where lists are due. Unknown keys and choices are refused."""
    parts = [part for part in alternatives(info) if not isinstance(part, inspect.NoneType)]
    choices = [choice for part in parts if isinstance(part, inspect.LiteralType) for choice in part.values]
    if isinstance(value, str) and choices and value not in choices:
        wanted = "a number without quotes, or " * (len(parts) > 1) + " or ".join(f'"{choice}"' for choice in choices)
        raise InputError(f"{name} takes {wanted}, not {value!r}.")
    table = table_in(info)
    if table is None or not isinstance(value, Mapping | list):
        return value
    if isinstance(value, list):
        return [_checked(each, table, name, top) for each in value]
    fields = {field.name: field.type for field in table.fields}
    for key in value.keys() - fields.keys():
        place = f"in [{name}]" if name else "at the top"
        homes = [f.name for f in _fields(top) if key in (inner.name for inner in _fields(f.type))]
        cure = f" It belongs in [{homes[0]}]." if homes else suggestion(key, fields, or_list=False)
        raise InputError(f"Unknown key {key!r} {place}.{cure or f' The keys are {", ".join(fields)}.'}")
    checked = {key: _checked(each, fields[key], f"{name}.{key}".lstrip("."), top) for key, each in value.items()}
    return [checked] if isinstance(parts[0], inspect.CollectionType) else checked


def _fields(info: inspect.Type) -> tuple[inspect.Field, ...]:
    table = table_in(info)
    return table.fields if table else ()


def _reworded(message: str, tables: Mapping[str, Any]) -> str:
    """A message of msgspec's in the words of a TOML file."""
    text, _, at = message.partition(" - at `$.")
    at = at.rstrip("`")
    first = at.partition("[")[0]
    at = at.replace("[0]", "", 1) if isinstance(tables.get(first), Mapping) else at
    at = re.sub(r"\[(\d+)\]", lambda m: f" (entry {int(m[1]) + 1})", at)
    if missing := re.fullmatch(r"Object missing required field `(.*)`", text):
        return f"[{at}] needs the key {missing[1]}." if at else f"The table [{missing[1]}] is missing."
    if wrong := re.fullmatch(r"Expected `(.*?)`(.*?)(?:, got `(.*)`)?", text):
        wanted = " or ".join(_TYPES.get(t, t) for t in wrong[1].split(" | ") if t != "null")
        return f"{at} takes {wanted}{wrong[2]}" + (f", not {_TYPES.get(wrong[3], wrong[3])}." if wrong[3] else ".")
    return f"{at}: {text.rstrip('.')}." if at else text
