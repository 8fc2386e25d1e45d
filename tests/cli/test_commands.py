"""The ``mevi`` command as users run it."""

import errno
import json
import os
import pty
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import mevi_fenics as mevi
from mevi_fenics import __version__, api
from mevi_fenics.cli import guard, main, progress
from mevi_fenics.io import results
from mevi_fenics.synthetic import shipped

MEVI = [sys.executable, "-m", "mevi_fenics.cli"]
MPIEXEC = shutil.which("mpiexec", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
parallel = pytest.mark.skipif(MPIEXEC is None, reason="needs mpiexec")
FLAGS = ["--law", "plane_strain", "--poisson", "0.4", "--vertices", "11", "11", "--degree", "1"]


def run(*command):
    return subprocess.run(command, capture_output=True, text=True, timeout=300)


def modulus(folder):
    return results.read(folder).cell_data["youngs_modulus"]


def test_help_and_version_import_nothing_heavy():
    answer = run(sys.executable, "-X", "importtime", *MEVI[1:], "--help")
    assert all(command in answer.stdout for command in ("infer", "demo", "simulate", "inspect", "compare"))
    assert not any(f" {name}\n" in answer.stderr for name in ("numpy", "mpi4py", "rich", "msgspec"))
    assert run(*MEVI, "--version").stdout.split() == ["mevi_fenics", __version__]


def test_a_case_runs_and_its_resolved_file_repeats_it():
    answer = run(*MEVI, "infer", "case.toml", "-o", "first", "--seed", "3")
    assert (answer.returncode, answer.stderr) == (0, "")
    assert "Results are in first" in answer.stdout
    assert modulus("first") == pytest.approx(2, rel=0.02)
    assert main(["infer", "first/resolved.toml", "-o", "second"]) == 0
    assert modulus("second") == pytest.approx(modulus("first"), rel=1e-6)
    assert results.read("second").summary.seed == 3


def test_a_data_file_with_flags():
    loading = ["--frequency", "25 Hz", "--density", "1 g/cm³", "--modulus-unit", "Pa"]
    assert main(["infer", "displacements.csv", "-o", "out", *FLAGS, *loading]) == 0
    assert modulus("out") == pytest.approx(2000, rel=0.02)


def test_inspect_takes_the_readers_flags(capsys):
    flags = ["--crop", "-1", "-1", "9", "21", "--columns", "ux=4", "uy=3"]
    assert main(["inspect", "displacements.csv", "--json", *flags]) == 0
    facts = json.loads(capsys.readouterr().out)
    table = np.loadtxt("displacements.csv", delimiter=",", skiprows=1)
    assert (facts["points"], facts["length_unit"]) == (55, "mm")
    assert facts["mean_displacement"] == pytest.approx(table[table[:, 0] < 9].mean(0)[[3, 2]])


def test_inspect_takes_a_series_and_a_case(capsys):
    shutil.copy("displacements.csv", "later.csv")
    Path("loads.csv").write_text("file,force [kN]\ndisplacements.csv,1\nlater.csv,2\n")
    for words in (["--series", "loads.csv"], ["loads.csv"]):
        assert main(["inspect", *words, "--json"]) == 0
        assert [frame["force"] for frame in json.loads(capsys.readouterr().out)["frames"]] == [1000, 2000]
    assert main(["inspect", "case.toml", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["points"] == 121


def test_compare_names_each_law(capsys):
    laws = ["--law", "plane_strain", "--law", "transversely_isotropic", "--direction", "1", "0"]
    assert main(["compare", "case.toml", *laws, "-o", "laws"]) in (0, 3)
    out = capsys.readouterr().out
    assert "transversely_isotropic" in out and "no effect" not in out
    assert len(list(Path("laws").glob("*/result.vtu"))) == 2
    assert 'href="plane_strain/report.html"' in Path("laws/comparison.html").read_text()
    Path("laws/comparison.html").write_text("my notes")
    assert main(["compare", "case.toml", *laws, "-o", "laws"]) == 2
    assert Path("laws/comparison.html").read_text() == "my notes"


def test_compare_with_no_law_stops_at_one_that_holds(capsys):
    assert main(["compare", "case.toml", "-o", "laws"]) == 0
    assert "No other built-in law is likely to do better" in capsys.readouterr().out
    assert json.loads(Path("laws/comparison.json").read_text())["log_evidence"] == {"plane_strain": 0}
    assert 'href="plane_strain/report.html"' in Path("laws/comparison.html").read_text()


def test_a_demo_keeps_and_runs_an_edited_case(monkeypatch, capsys):
    monkeypatch.setattr(shipped, "path", lambda name: Path("spec.toml"))
    assert main(["demo", "brain"]) == 0
    case = Path("results/brain/case.toml")
    case.write_text(edited := case.read_text().replace('"kPa"', '"Pa"'))
    assert main(["demo", "brain"]) == 0
    assert "Kept your edited" in capsys.readouterr().out
    assert case.read_text() == edited
    assert modulus("results/brain") == pytest.approx(2000, rel=0.02)


def test_an_unconverged_run_is_written_and_exits_3(capsys):
    assert main(["infer", "case.toml", "-o", "out", "--steps", "2"]) == 3
    assert "did not converge" in capsys.readouterr().out
    assert not results.read("out").summary.converged


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["absent.toml"], "absent.toml"),
        (["absent.csv"], "absent.csv"),
        (["no_column.csv", *FLAGS], "column"),
        (["few.csv", *FLAGS], "points"),
        (["rigid.csv", *FLAGS], "deform"),
        (["typo.toml"], "Did you mean 'poisson'"),
        (["case.toml", "--poisson", "0.7"], "impossible"),
        (["case.toml", "--frequency", "50 kg"], "not a unit of frequency"),
        (["case.toml", "--frequency", "50", "Hz"], "go in quotes"),
        (["case.toml", "--poison", "0.3"], "Did you mean '--poisson'"),
        (["case.toml", "--degree", "two"], "whole numbers"),
        (["case.toml", "--reference", "0", "0", "1"], "two corners"),
        (["case.toml", "--device", "cpu"], "--engine svi"),
        (["case.toml", "--law", "[red]"], "'[red]'"),
        (["case.toml", "-o", "truth.csv"], "not a folder"),
        (["displacements.csv"], "--law"),
        ([], "a case file"),
    ],
)
def test_bad_input_gives_one_line_and_exit_2(arguments, message, capsys):
    table = np.loadtxt("displacements.csv", delimiter=",", skiprows=1)
    for name, rows in (("few", table[[0, 5, 60]]), ("rigid", table * [1, 1, 0, 0] + [0, 0, 0.1, 0.2])):
        np.savetxt(f"{name}.csv", rows, delimiter=",", header="x,y,ux,uy", comments="")
    np.savetxt("no_column.csv", table[:, [0, 2, 3]], delimiter=",", header="x,ux,uy", comments="")
    Path("typo.toml").write_text(Path("case.toml").read_text().replace("poisson =", "poison ="))
    assert main(["infer", "-o", "out", *arguments]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert not Path("out").exists()


@pytest.mark.parametrize(
    ("failure", "code", "message"),
    [
        (KeyboardInterrupt(), 130, "interrupted"),
        (MemoryError(), 2, "coarser mesh"),
        (OSError(errno.ENOSPC, "No space left on device"), 2, "No space left"),
    ],
)
def test_a_run_that_is_cut_short(failure, code, message, monkeypatch, capsys):
    def fail(*args, **options):
        raise failure

    monkeypatch.setattr(api, "infer", fail)
    assert main(["infer", "case.toml", "-o", "out"]) == code
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line


def test_a_full_gpu_is_named(monkeypatch, capsys):
    torch = pytest.importorskip("torch")

    def fail(*args, **options):
        raise torch.OutOfMemoryError("CUDA out of memory")

    monkeypatch.setattr(api, "infer", fail)
    assert main(["infer", "case.toml", "-o", "out"]) == 2
    assert "--device cpu" in capsys.readouterr().err


def test_a_terminal_shows_progress_as_plain_text():
    code = "from mevi_fenics.cli.progress import bar\nwith bar() as report: report('[/red] law', 0.5)"
    ours, theirs = pty.openpty()
    subprocess.run([sys.executable, "-c", code], stderr=theirs, env=os.environ | {"TERM": "xterm"}, check=True)
    shown = os.read(ours, 65536).decode()
    os.close(ours), os.close(theirs)
    assert "[/red] law" in shown
    assert "50%" in shown


@parallel
def test_two_ranks_speak_once():
    good = run(MPIEXEC, "-n", "2", *MEVI, "infer", "case.toml", "-o", "out")
    assert (good.returncode, good.stdout.count("Results are in")) == (0, 1)
    assert modulus("out") == pytest.approx(2, rel=0.02)
    bad = run(MPIEXEC, "-n", "2", *MEVI, "infer", "case.toml", "-o", "truth.csv")
    assert (bad.returncode, bad.stderr.count("not a folder")) == (2, 1)


@parallel
@pytest.mark.parametrize(("failure", "code"), [("MemoryError", 2), ("ZeroDivisionError", 1)])
def test_a_failure_on_one_rank_ends_all(failure, code):
    script = f"""
from mpi4py import MPI
from mevi_fenics.cli import commands, main, ranks

def infer(given):
    if MPI.COMM_WORLD.rank == 1:
        raise {failure}
    MPI.COMM_WORLD.Barrier()

commands.infer, ranks._PATIENCE = infer, 0.1
raise SystemExit(main(["infer", "case.toml", "-o", "out"]))
"""
    assert run(MPIEXEC, "-n", "2", sys.executable, "-c", script).returncode == code


def test_a_log_gets_progress_only_from_a_long_run(monkeypatch, capsys):
    with progress.bar() as report:
        report("Fitting", 0.1)
        monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
        report("Fitting", 0.5)
    assert capsys.readouterr().err == "0 min: Fitting, 50%\n"


@pytest.mark.parametrize(
    ("side", "options", "flag"),
    [(100, {}, ""), (230, {}, "--thin"), (230, {"quick": True}, ""), (100, {"engine": "svi"}, "--steps")],
)
def test_a_long_run_says_so_first(side, options, flag, capsys):
    points = np.indices((side, side)).reshape(2, -1).T
    progress.announce(
        mevi.Problem(mevi.laws.plane_stress(0.3), mevi.Experiment(mevi.Observations(points, points))), options
    )
    said = capsys.readouterr().err
    assert flag in said and ("minutes" in said) == bool(flag)


@pytest.mark.parametrize("instead", ["time.sleep(60)", "raise ImportError", "return 0"])
def test_a_ctrl_c_that_is_swallowed_still_ends_the_command(instead):
    script = f"""
import signal, time
from mevi_fenics.cli import guard

def command():
    try:
        signal.raise_signal(signal.SIGINT)
    except BaseException:
        pass
    {instead}

signal.signal(signal.SIGINT, signal.default_int_handler)
guard.ranks.world = lambda: None
raise SystemExit(guard.run(command))
"""
    answer = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=30)
    assert (answer.returncode, answer.stderr) == (130, "mevi: interrupted.\n")


def test_too_little_address_space_is_named():
    answer = run("sh", "-c", 'ulimit -v 600000 && exec "$@"', "sh", *MEVI, "infer", "case.toml", "-o", "out")
    assert answer.returncode == 2 and "ulimit -v" in answer.stderr


def test_the_images_command_runs_no_python_from_the_data_folder(tmp_path):
    Path("signal.py").write_text("raise SystemExit('the data folder was run')")
    root = Path(__file__).parents[2]
    paths = {"PYTHONPATH": f":{root}::", "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    command = ["sh", root / "docker/entrypoint.sh", "--version"]
    answer = subprocess.run(command, env=os.environ | paths, capture_output=True, text=True)
    assert (answer.stdout.split(), answer.stderr) == (["mevi_fenics", __version__], "")


def test_a_shortage_of_memory_in_a_library_is_named(capsys):
    """OpenBLAS would end the process in its first large product, and PETSc has an error class of its own."""
    script = """
import resource
from mevi_fenics.cli import arguments
resource.setrlimit(resource.RLIMIT_AS, (10**11, 10**11))
arguments.parse(["infer", "case.toml", "-o", "out"])
import numpy as np, scipy.linalg
from petsc4py import PETSc
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 10**7, 10**11))
square = np.eye(300)
dense = PETSc.Mat().createDense(square.shape, array=scipy.linalg.inv(square @ square + 1))
dense.matMult(dense)
"""
    answer = run(sys.executable, "-c", script)
    assert (answer.returncode, answer.stderr) == (0, "")

    def exhausted():
        from petsc4py import PETSc

        raise PETSc.Error(55)

    assert guard.run(exhausted) == 2 and "Out of memory" in capsys.readouterr().err
