"""One case, from its data to its stored result."""

import hashlib
import shutil
import sys
import textwrap
from pathlib import Path

from mevi_fenics import __version__
from mevi_fenics.cli import progress, ranks
from mevi_fenics.cli.guard import NOT_CONVERGED
from mevi_fenics.errors import InputError
from mevi_fenics.fem.runtime import require_dolfinx
from mevi_fenics.io.case import Case
from mevi_fenics.model.problem import Problem
from mevi_fenics.result.records import Summary

RESOLVED, CHECKPOINT, VOLUME_CHECKPOINT = "resolved.toml", "checkpoint.npz", "volume-checkpoint.npz"
KEPT = "The result of an earlier run was kept."


def run(case: Case, folder: Path, *, keep_finished: bool = False) -> int:
    """Infer, write and print the summary. Returns the exit code.

    With `keep_finished`, a whole result of the same case and the same data is not computed again.
    """
    problem, options = case.problem(), case.options()
    resolved = case.as_toml(folder, heading=_heading(case, problem))
    if keep_finished and (earlier := _finished(folder, resolved)):
        print(KEPT)
        return 0 if earlier.converged else NOT_CONVERGED
    prepare(folder, needs_dolfinx=not options.get("quick"))
    from mevi_fenics import api
    from mevi_fenics.report.words import verdict_text

    if options["engine"] == "svi" and not options.get("quick"):
        options["checkpoint"] = folder / CHECKPOINT
        folder.mkdir(parents=True, exist_ok=True)
    else:
        options["checkpoint"] = folder / VOLUME_CHECKPOINT
    progress.announce(problem, options)
    with progress.bar() as report:
        posterior = api.infer(problem, progress=report, **options)
        if report:
            report("Writing", 1.0)
        posterior.write(folder, extra={RESOLVED: resolved})
    summary = posterior.result.summary
    if ranks.is_root():
        if summary.converged and (summary.engine == "svi" or summary.settings.get("backend") == "volume"):
            options["checkpoint"].unlink(missing_ok=True)
        say(*verdict_text(posterior.result), *(f"Warning: {warning}" for warning in summary.warnings))
        print(f"Results are in {folder}. Start with {folder / 'report.html'}")
    return 0 if summary.converged else NOT_CONVERGED


def prepare(folder: Path, *, needs_dolfinx: bool = True) -> None:
    """Find out now, not after the run, whether it could not start or be stored."""
    if needs_dolfinx:
        require_dolfinx()
    from mevi_fenics.io.results import check_destination

    ranks.on_root(lambda: check_destination(folder))


def say(*paragraphs: str) -> None:
    """Print, wrapped to the terminal if there is one."""
    width = min(shutil.get_terminal_size().columns, 100)
    for text in paragraphs:
        print(
            textwrap.fill(text, width, break_long_words=False, break_on_hyphens=False) if sys.stdout.isatty() else text
        )


def _heading(case: Case, problem: Problem) -> str:
    """The comment above the resolved case. Its digest changes with the data as read, and with any other input."""
    digest = hashlib.sha256()
    for experiment in problem.experiments:
        data = experiment.data
        for array in (data.points, data.values, data.deviations):
            digest.update(b"" if array is None else array.tobytes())
        digest.update(repr((data.length_unit, data.time, experiment.frequency, experiment.load_cell)).encode())
    for path in case.other_files():
        digest.update(path.read_bytes())
    return (
        f"The case as mevi_fenics {__version__} ran it. `mevi infer` on this file repeats the run.\n"
        f"Digest of its inputs: {digest.hexdigest()[:16]}"
    )


def _finished(folder: Path, resolved: str) -> Summary | None:
    """The summary of the result in `folder`, if that is whole and was written with this resolved case."""
    from mevi_fenics.io import results
    from mevi_fenics.io.results import layout, summary

    try:
        found = results.read(folder).summary
        checksums = summary.decode(folder / layout.SUMMARY)[1]
    except InputError:
        return None
    is_same = layout.checksum(resolved.encode(errors="surrogateescape")) in checksums.values()
    is_whole = all((folder / name).exists() for name in checksums)
    can_resume = any((folder / name).exists() for name in (CHECKPOINT, VOLUME_CHECKPOINT))
    return found if is_same and is_whole and not can_resume else None
