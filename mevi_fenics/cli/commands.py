"""What each subcommand does. Each takes its parsed arguments and returns the exit code."""

import json
import shlex
import shutil
import sys
import textwrap
from argparse import Namespace
from pathlib import Path

from mevi_fenics.cli import flags, progress, ranks
from mevi_fenics.cli.guard import NOT_CONVERGED
from mevi_fenics.errors import InputError
from mevi_fenics.fem.runtime import require_dolfinx
from mevi_fenics.io.case import Case, document, load
from mevi_fenics.io.case.tables import CaseTables

RESOLVED, CHECKPOINT = "resolved.toml", "checkpoint.npz"


def infer(given: Namespace) -> int:
    """``mevi infer``."""
    return _run(_case(given, given.file), given.output)


def demo(given: Namespace) -> int:
    """``mevi demo``."""
    from mevi_fenics.synthetic.shipped import path

    folder = given.output or Path("results", given.name)
    _simulate(path(given.name), folder)
    return _run(_case(given, folder / "case.toml"), folder)


def simulate(given: Namespace) -> int:
    """``mevi simulate``."""
    _simulate(given.file, given.output)
    if ranks.is_root():
        print(f"Next: {shlex.join(['mevi', 'infer', str(given.output / 'case.toml'), '-o', str(given.output)])}")
    return 0


def inspect(given: Namespace) -> int:
    """``mevi inspect``."""
    from mevi_fenics.io.readers import inspection

    def show() -> None:
        facts = inspection.describe(given.file, **flags.tables(given).get("data", {}))
        print(json.dumps(facts, indent=2) if given.json else inspection.as_text(facts))

    ranks.on_root(show)
    return 0


def compare(given: Namespace) -> int:
    """``mevi compare``."""
    names = [flags.law(name) for name in given.laws]
    if len(set(names)) < max(len(names), 2):
        raise InputError("Name at least two laws, each once, as in --law plane_strain --law anisotropic.")
    case = _case(given, given.file, names[0])
    problem = case.problem(rivals=names)
    data = problem.experiments[0].data
    laws = [case.law(name, data.points.shape[1], data) for name in names]
    _prepare(given.output)
    from mevi_fenics import comparison

    with progress.bar() as report:
        outcome = comparison.compare(problem, laws, seed=case.tables.inference.seed, progress=report)
        outcome.write(given.output)
    if ranks.is_root():
        print(f"{outcome.as_text()}\nResults are in {given.output}")
    return 0 if all(p.result.summary.converged for p in outcome.posteriors.values()) else NOT_CONVERGED


def _case(given: Namespace, file: Path | None, law: str | None = None) -> Case:
    """The case of a case file or a data file, with the flags' keys. `law` serves where no file gives one."""
    tables = flags.tables(given)
    if file is not None and file.suffix.lower() == ".toml":
        case = load(file, tables)
    else:
        if (file is None) != ("series" in tables.get("data", {})):
            raise InputError("Give a case file, a data file, or the frames of a test with --series.")
        if file is not None and not file.exists():
            raise InputError(f"The file {file} does not exist.")
        if tables.setdefault("material", {}).setdefault("law", law) is None:
            raise InputError(
                "Name the law to test: --law plane_stress for a thin specimen, plane_strain for a thick one, "
                "or isotropic in 3D. A case file's name must end in .toml."
            )
        if file is not None:
            tables.setdefault("data", {})["file"] = str(file)
        case = Case(document.convert(tables, CaseTables, "In the flags"), Path())
    for key in tables.get("inference", {}).keys() - case.options().keys():
        if key == "backend":
            raise InputError("--backend is an option of the Newton engine. Leave it out, or --engine svi.")
        raise InputError(f"--{key} is an option of the SVI engine. Add --engine svi, or leave it out.")
    return case


def _prepare(folder: Path) -> None:
    """Find out now, not after the run, whether it could not start or be stored."""
    require_dolfinx()
    from mevi_fenics.io.results import check_destination

    ranks.on_root(lambda: check_destination(folder))


def _run(case: Case, folder: Path) -> int:
    problem, options, resolved = case.problem(), case.options(), case.as_toml(folder)
    _prepare(folder)
    from mevi_fenics import api
    from mevi_fenics.report.words import verdict_text

    if options["engine"] == "svi":
        options["checkpoint"] = folder / CHECKPOINT
        folder.mkdir(parents=True, exist_ok=True)
    with progress.bar() as report:
        posterior = api.infer(problem, progress=report, **options)
        if report:
            report("writing", 1.0)
        posterior.write(folder, extra={RESOLVED: resolved})
    summary = posterior.result.summary
    if ranks.is_root():
        if summary.converged and "checkpoint" in options:
            options["checkpoint"].unlink(missing_ok=True)
        _say(*verdict_text(posterior.result), *(f"Warning: {warning}" for warning in summary.warnings))
        print(f"Results are in {folder}. Start with {folder / 'report.html'}")
    return 0 if summary.converged else NOT_CONVERGED


def _simulate(spec_file: Path, folder: Path) -> None:
    require_dolfinx()
    from mevi_fenics import synthetic

    def work() -> None:
        simulation = synthetic.simulate(spec_file)
        kept = simulation.write(folder)
        _say(*filter(None, [simulation.spec.description]), *(f"Kept your edited {folder / name}" for name in kept))
        print(f"The synthetic data, their truth and case.toml are in {folder}", flush=True)

    ranks.on_root(work)


def _say(*paragraphs: str) -> None:
    width = min(shutil.get_terminal_size().columns, 100)
    for text in paragraphs:
        print(
            textwrap.fill(text, width, break_long_words=False, break_on_hyphens=False) if sys.stdout.isatty() else text
        )
