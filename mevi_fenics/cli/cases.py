"""From a command's arguments to the case that they describe."""

from argparse import Namespace
from pathlib import Path

from mevi_fenics.cli import flags
from mevi_fenics.errors import InputError
from mevi_fenics.io.case import Case, document, load
from mevi_fenics.io.case.sources import Folder
from mevi_fenics.io.case.tables import CaseTables, listed


def is_case_file(file: Path | None) -> bool:
    """Whether a file on the command line is a case, and not data."""
    return file is not None and file.suffix.lower() == ".toml"


def case_of(given: Namespace, file: Path | None, law: str | None = None) -> Case:
    """The case of a case file, of a data file or of ``--series``, with the flags' keys.

    `law` serves where neither a file nor a flag gives one.
    """
    tables, template = flags.tables(given), getattr(given, "case", None)
    if file is not None and is_case_file(file):
        if template is not None:
            raise InputError(f"--case gives the keys for data files, and {file} is a case itself.")
        case = load(file, tables)
    else:
        data = tables.setdefault("data", {})
        if (file is None) != ("series" in data):
            raise InputError("Give either a case file, a data file, or the frames of one test after --series.")
        if file is not None:
            if not file.exists() and "*" not in str(file):
                raise InputError(f"The file {file} does not exist.")
            data[_source_key(template)] = Folder(Path.cwd() if template else Path()).source(str(file))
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
        raise InputError(f"--{key} is an option of the SVI engine. Add --engine svi, or leave it out.")
    return case


def _source_key(template: Path | None) -> str:
    """The key of ``[data]`` that the command's data take the place of."""
    tables = [] if template is None else listed(document.read(template).get("data", {}))
    if len(tables) > 1:
        raise InputError(f"{template} has several [[data]] tables, so --case cannot tell which one to replace.")
    return "series" if tables and isinstance(tables[0], dict) and "series" in tables[0] else "file"
