"""Choosing the back end, and using the machine: threads, ranks, devices, memory and checkpoints."""

import pickle
import shutil
import signal
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import mevi_fenics as mevi
from mevi_fenics.backends.voxel import arrays, checkpoint, memory
from mevi_fenics.engines.newton import choice, volume

SCRIPT = """
import os, pickle, signal, sys
import mevi_fenics as mevi
from mevi_fenics.backends.voxel import arrays, checkpoint

def progress(stage, share):
    stages.append(stage)
    if sys.argv[2] == "kill" and stages.count("Fitting") == 3:
        os.kill(os.getpid(), signal.SIGKILL)

checkpoint.INTERVAL = checkpoint.PATIENCE = 0
stages = []
folder, experiment = sys.argv[1], pickle.load(open(sys.argv[1] + "/data", "rb"))
problem = mevi.Problem(mevi.laws.incompressible(), experiment, density=1e-6)
result = mevi.infer(problem, progress=progress, checkpoint=folder + "/state.npz").result
assert "torch" not in sys.modules or arrays._has_driver()
pickle.dump((result.cell_data, result.summary.settings), open(f"{folder}/{os.getpid()}.result", "wb"))
"""


def launch(gel, folder, mode, *prefix):
    (folder / "data").write_bytes(pickle.dumps(gel.problem().experiments[0]))
    return subprocess.run([*prefix, sys.executable, "-c", SCRIPT, folder, mode], timeout=300).returncode


def same(fields, result):
    for name in ("youngs_modulus", "youngs_modulus_upper", "loss_factor_lower"):
        assert fields[name] == pytest.approx(result.cell_data[name], rel=1e-6)


def test_progress_goes_through_its_stages(plain):
    stages = plain[1]
    assert list(dict.fromkeys(name for name, _ in stages)) == ["Starting", "Fitting", "Drawing", "Judging"]
    shares = [share for _, share in stages]
    assert shares == sorted(shares) and shares[0] == 0 and 0.8 < shares[-1] < 1


def test_a_killed_run_resumes_to_the_same_result_on_two_threads(gel, plain, tmp_path, monkeypatch):
    assert launch(gel, tmp_path, "kill") == -signal.SIGKILL
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    result = mevi.infer(gel.problem(), checkpoint=tmp_path / "state.npz").result
    settings = result.summary.settings
    assert settings["resumed_from_step"] == 3 and settings["threads"] == (2 if settings["device"] == "cpu" else 1)
    same(result.cell_data, plain[0])


def test_a_checkpoint_of_version_1_resumes(gel, plain, tmp_path):
    """Release 0.2.0 wrote it after its fit and its first draw."""
    path = shutil.copy(Path(__file__).with_name("version_1.npz"), tmp_path)
    result = mevi.infer(gel.problem(), checkpoint=path).result
    assert result.summary.settings["resumed_from_step"] == len(result.summary.history["step"])
    assert result.cell_data["youngs_modulus"] == pytest.approx(plain[0].cell_data["youngs_modulus"], rel=0.01)
    assert result.summary.shares["supported"] > 0.6


def test_two_ranks_each_get_the_serial_result(gel, plain, tmp_path):
    launcher = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
    assert launch(gel, tmp_path, "run", launcher, "-n", "2") == 0
    found = [pickle.loads(path.read_bytes()) for path in tmp_path.glob("*.result")]
    assert [settings["ranks"] for _, settings in found] == [2, 2]
    for fields, _ in found:
        same(fields, plain[0])


def test_torch_gives_numpys_result(gel, plain):
    torch = pytest.importorskip("torch")
    result = mevi.infer(gel.problem(), device="cuda" if torch.cuda.is_available() else "torch:cpu").result
    assert result.summary.settings["device"].startswith("torch")
    ours, theirs = result.cell_data, plain[0].cell_data
    for name in ("youngs_modulus", "loss_factor"):  # short solves in single precision enlarge the round-off
        width = theirs[f"{name}_upper"] - theirs[f"{name}_lower"]
        assert max(np.max(abs(ours[name + end] - theirs[name + end]) / width) for end in ("", "_lower", "_upper")) < 0.1


def test_another_runs_checkpoint_is_refused_and_kept(gel, tmp_path, monkeypatch):
    def stop(stage, share):
        if stage == "Fitting":
            raise KeyboardInterrupt

    monkeypatch.setattr(checkpoint, "INTERVAL", 0)
    path, other = tmp_path / "state.npz", gel.problem(gel.experiment(gel.lattice(), seed=1))
    with pytest.raises(KeyboardInterrupt):
        mevi.infer(gel.problem(), checkpoint=path, progress=stop)
    saved = path.read_bytes()
    for problem, seed, reason in ((other, 0, "another problem"), (gel.problem(), 1, "seed = 0")):
        with pytest.raises(mevi.InputError, match=reason):
            mevi.infer(problem, seed=seed, checkpoint=path)
    assert path.read_bytes() == saved
    path.write_bytes(saved[:1000])
    with pytest.raises(mevi.InputError, match="damaged"):
        mevi.infer(gel.problem(), checkpoint=path)


def test_too_little_memory_is_refused_before_any_work(gel, monkeypatch):
    monkeypatch.setattr(memory, "machine_memory", lambda: memory.BASE)
    monkeypatch.setattr(volume, "start", None)
    with pytest.raises(mevi.InputError, match=r"648 voxels need about .* GB"):
        mevi.infer(gel.problem())


def test_a_small_gpu_is_refused_if_chosen_and_otherwise_passed_over(gel, monkeypatch):
    pytest.importorskip("torch")
    monkeypatch.setattr(volume, "arrays_on", lambda device: arrays.TorchArrays("cpu"))
    monkeypatch.setattr(arrays.TorchArrays, "free_memory", lambda self: 1e6)
    with pytest.raises(mevi.InputError, match=r"648 voxels need about .* GB on the GPU.*device cpu"):
        mevi.infer(gel.problem(), device="cuda")
    assert mevi.infer(gel.problem(), steps=1).result.summary.settings["device"] == "cpu"


def test_the_choice_follows_the_data(gel):
    points = gel.lattice((14, 14, 14))
    solid = mevi.laws.isotropic(0.3)
    large = gel.problem(gel.experiment(points), solid)
    assert choice.choose(large) == ("volume", [])
    assert choice.choose(gel.problem(law=solid)) == ("direct", [])
    assert choice.choose(replace(large, mesh=mevi.Meshing(size=4))) == ("direct", [])
    scattered = gel.problem(gel.experiment(points + np.random.default_rng(0).uniform(0, 1, points.shape)), solid)
    static = gel.problem(
        mevi.Experiment(mevi.Observations(points, 0.01 * points * [1, -0.3, -0.3]), frequency=70), solid
    )
    unsuited = (scattered, False, "one lattice"), (large, True, "compare laws"), (static, False, "static test")
    for problem, evidence, reason in unsuited:
        name, (warning,) = choice.choose(problem, evidence)
        assert name == "direct" and reason in warning


def test_what_it_cannot_take_runs_by_the_direct_solver_and_says_so(gel, monkeypatch):
    monkeypatch.setattr(choice, "FROM_STATIC", 100)
    points = gel.lattice((6, 6, 6)) + np.random.default_rng(0).uniform(0, 0.5, (216, 3))
    values = 0.01 * points * [1, -0.3, -0.3] + np.random.default_rng(1).normal(0, 1e-4, points.shape)
    problem = mevi.Problem(mevi.laws.isotropic(0.3), mevi.Experiment(mevi.Observations(points, values)))
    with pytest.raises(mevi.InputError, match="do not lie on one lattice"):
        mevi.infer(problem, backend="volume")
    assert "The direct solver ran instead" in mevi.infer(problem, steps=1).summary.warnings[-1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"backend": "tiles"}, "Unknown backend"),
        ({"backend": "volume", "engine": "svi"}, "Newton engine's"),
        ({"steps": 0}, "at least 1"),
        ({"preset": "paper"}, "no option 'preset'"),
    ],
)
def test_bad_options_are_named(gel, options, message):
    with pytest.raises(mevi.InputError, match=message):
        mevi.infer(gel.problem(), **options)
