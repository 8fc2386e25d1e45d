"""What each subcommand does. Each takes its parsed arguments and returns the exit code."""

import json
import shlex
import sys
from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

from mevi_fenics.cli import flags, progress, ranks, specimen
from mevi_fenics.cli.cases import case_of, specimens
from mevi_fenics.cli.guard import NOT_CONVERGED
from mevi_fenics.errors import InputError
from mevi_fenics.fem.runtime import require_dolfinx
from mevi_fenics.io.case import sources
from mevi_fenics.io.case.sources import Folder
from mevi_fenics.io.scans.sources import dicom_series


def infer(given: Namespace) -> int:
    """``mevi infer``."""
    series = dicom_series(given.files) if given.files[1:] else None
    files = series or specimens(given)
    if len(files) > 1 and not series:
        from mevi_fenics.cli import batch

        return batch.run(given, files)
    return specimen.run(case_of(given, files), given.output)


def demo(given: Namespace) -> int:
    """``mevi demo``."""
    from mevi_fenics.synthetic.shipped import path

    folder = given.output or Path("results", given.name)
    _simulate(path(given.name), folder)
    return specimen.run(case_of(given, [folder / "case.toml"]), folder)


def simulate(given: Namespace) -> int:
    """``mevi simulate``."""
    _simulate(given.file, given.output)
    if ranks.is_root():
        print(f"Next: {shlex.join(['mevi', 'infer', str(given.output / 'case.toml'), '-o', str(given.output)])}")
    return 0


def inspect(given: Namespace) -> int:
    """``mevi inspect``."""
    from mevi_fenics.io.readers import inspection

    case = case_of(given, given.files, law="any")

    def show() -> None:
        found = [sources.describe(table, Folder(case.folder)) for table in case.tables.data]
        if given.json:
            print(json.dumps(found if len(found) > 1 else found[0], indent=2))
        else:
            print("\n\n".join(map(inspection.as_text, found)))

    ranks.on_root(show)
    return 0


def compare(given: Namespace) -> int:
    """``mevi compare``."""
    names = [flags.law(name) for name in given.laws or ()]
    if len(set(names)) < len(names):
        raise InputError("Name each law once, as in --law plane_strain --law anisotropic.")
    if len(files := specimens(given)) > 1:
        raise InputError("Laws are compared on one specimen. Give one file, or the frames of a test after --series.")
    from mevi_fenics.comparison import outcome, running
    from mevi_fenics.model.laws import __all__ as built_in

    case, is_open = case_of(given, files, *names[:1]), len(names) < 2
    problem = case.problem(rivals=built_in if is_open else names)
    data = problem.experiments[0].data
    laws = [case.law(name, data.points.shape[1], data) for name in names] or [problem.law]
    specimen.prepare(given.output)
    possible = [law.name for law in laws] + built_in * is_open
    ranks.on_root(lambda: outcome.check_destination(given.output, possible))
    progress.announce(problem, {})
    with progress.bar() as report:
        options: dict[str, Any] = {"seed": case.tables.inference.seed, "progress": report}
        if is_open:
            keys = {key: getattr(case.tables.material, key) for key in ("poisson", "direction", "hardening")}
            keys = {key: value for key, value in keys.items() if value is not None}
            comparison = running.compare_likely(replace(problem, law=laws[0]), keys, **options)
        else:
            comparison = running.compare(problem, laws, **options)
        comparison.write(given.output)
    if ranks.is_root():
        print(f"{comparison.as_text()}\nResults are in {given.output}. Start with {given.output / outcome.PAGE}")
    return 0 if all(p.result.summary.converged for p in comparison.posteriors.values()) else NOT_CONVERGED


def combine(given: Namespace) -> int:
    """``mevi combine``."""
    from mevi_fenics import combining
    from mevi_fenics.cli.batch import named
    from mevi_fenics.report.words import verdict_text

    cases = {name: case_of(given, [file]) for name, file in named(specimens(given)).items()}
    if len(cases) < 2:
        raise InputError("Give a case file for each of two or more specimens.")
    problems = [case.problem() for case in cases.values()]
    for name in cases:
        specimen.prepare(given.output / name)
    with progress.bar() as report:
        posteriors = combining.combine(problems, seed=next(iter(cases.values())).tables.inference.seed, progress=report)
        for name, posterior in zip(cases, posteriors, strict=True):
            posterior.write(given.output / name)
    if ranks.is_root():
        for name, posterior in zip(cases, posteriors, strict=True):
            warnings = [f"Warning: {warning}" for warning in posterior.summary.warnings]
            specimen.say(f"{name}:", *verdict_text(posterior.result), *warnings, "")
        print(f"Each specimen's result is in a folder of {given.output}, and holds the shared constants.")
    return 0 if all(posterior.summary.converged for posterior in posteriors) else NOT_CONVERGED


def plant(given: Namespace) -> int:
    """``mevi plant``."""
    from mevi_fenics.planting import running
    from mevi_fenics.planting.change import Change

    scan = dicom_series(given.files) if given.files[1:] else None
    files = scan or specimens(given)
    if len(files) > 1 and not scan:
        raise InputError("A change is planted in one specimen. Give one file.")
    case = case_of(given, files)
    problem = case.problem()
    units = replace(case.units(problem.experiments[0].data.length_unit, problem.law), bare=True)
    size = units.number(given.size, "length", "--size")
    change = Change(centre=given.centre, size=size, factor=given.factor, across=given.across, fibres=given.fibres)
    ranks.on_root(lambda: running.check_destination(given.output))
    progress.announce(problem, case.options())
    with progress.bar() as report:
        planting = running.plant(problem, change, progress=report, **case.options())
        planting.write(given.output)
    if ranks.is_root():
        specimen.say(*planting.as_text().splitlines())
        print(f"Results are in {given.output}. Start with {given.output / running.PLANTED / 'report.html'}")
    return 0 if planting.original.summary.converged and planting.planted.summary.converged else NOT_CONVERGED


def export(given: Namespace) -> int:
    """``mevi export``."""
    from mevi_fenics.api import load
    from mevi_fenics.cards import exporting

    def work() -> None:
        summary = load(given.result).summary
        text = exporting.card_text(summary, given.to, given.unit)
        if given.output:
            exporting.write(given.output, text)
        print(f"The card is in {given.output}" if given.output else text.rstrip())
        for doubt in exporting.doubts(summary):
            print(f"Warning: {doubt}", file=sys.stderr)

    ranks.on_root(work)
    return 0


def _simulate(spec_file: Path, folder: Path) -> None:
    require_dolfinx()
    from mevi_fenics import synthetic

    def work() -> None:
        simulation = synthetic.simulate(spec_file)
        kept = simulation.write(folder)
        specimen.say(
            *filter(None, [simulation.spec.description]), *(f"Kept your edited {folder / name}" for name in kept)
        )
        print(f"The synthetic data, their truth and case.toml are in {folder}", flush=True)

    ranks.on_root(work)
