"""From a command's arguments to the case that they describe."""

import os
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

from mevi_fenics.cli import flags
from mevi_fenics.errors import InputError
from mevi_fenics.io.case import Case, document, load
from mevi_fenics.io.case.sources import Folder
from mevi_fenics.io.case.tables import CaseTables, listed
from mevi_fenics.io.readers.options import ReadOptions


def is_case_file(file: Path) -> bool:
    """Whether a file on the command line is a case, and not data."""
    return file.suffix.lower() == ".toml"


def specimens(given: Namespace) -> list[Path]:
    """A file for each specimen. Of a field that is saved as one array a file, one file stands for all.

    A folder stands for its ``case.toml``, unless the command names a law or a case, and so takes it for data.
    """
    from mevi_fenics.io.readers.formats import siblings

    files: list[Path] = given.files
    if not (getattr(given, "case", None) or getattr(given, "material.law", None)):
        files = [file / "case.toml" if os.path.isfile(file / "case.toml") else file for file in files]
    data = [file for file in files if file.is_file() and not is_case_file(file)]
    try:
        further = set(data) - set(siblings.one_of_each_set(data, ReadOptions())) if len(data) > 1 else set()
    except InputError:  # a specimen's own run says what is wrong with it
        further = set()
    return [file for file in files if file not in further]


def case_of(given: Namespace, files: Sequence[Path], law: str | None = None) -> Case:
    """The case of a case file, of one data set's files or of ``--series``, with the flags' keys.

    `law` serves where neither a file nor a flag gives one.
    """
    tables, template = flags.tables(given), getattr(given, "case", None)
    if len(files) == 1 and is_case_file(files[0]):
        if template is not None:
            raise InputError(f"--case gives the keys for data files, and {files[0]} is a case itself.")
        case = load(files[0], tables)
    else:
        data = tables.setdefault("data", {})
        if bool(files) == ("series" in data) or any(map(is_case_file, files)):
            raise InputError("Give either a case file, data files, or the frames of one test after --series.")
        for file in files:
            if not file.exists() and "*" not in str(file):
                raise InputError(f"The file {file} does not exist.")
        if files:
            source = [str(file) for file in files] if len(files) > 1 else str(files[0])
            data[_source_key(template)] = Folder(Path.cwd() if template else Path()).source(source)
        if template is not None:
            case = load(template, tables)
        elif tables.setdefault("material", {}).setdefault("law", law) is None:
            raise InputError(
                "Name the law to test: --law plane_stress for a thin specimen, plane_strain for a thick one, isotropic "
                "in 3D, or incompressible for waves in tissue. A case file's name must end in .toml."
            )
        else:
            case = Case(document.convert(tables, CaseTables, "In the flags"), Path())
    for key in tables.get("inference", {}).keys() - case.options().keys():
        if key == "backend":
            raise InputError("--backend is an option of the Newton engine, and this run uses SVI.")
        if key == "device":
            raise InputError("--device is for SVI and for volumes. Add --engine svi or --backend volume.")
        raise InputError(f"--{key} is an option of the SVI engine. Add --engine svi, or leave it out.")
    return case


def _source_key(template: Path | None) -> str:
    """The key of ``[data]`` that the command's data take the place of."""
    tables = [] if template is None else listed(document.read(template).get("data", {}))
    if len(tables) > 1:
        raise InputError(f"{template} has several [[data]] tables, so --case cannot tell which one to replace.")
    return "series" if tables and isinstance(tables[0], dict) and "series" in tables[0] else "file"
