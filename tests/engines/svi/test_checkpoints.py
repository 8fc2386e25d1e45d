"""Stopping, killing and resuming."""

import errno
import json
import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp

import mevi_fenics as mevi
from mevi_fenics.engines.svi import engine, initial, training
from mevi_fenics.engines.svi.elbo import Approximation
from mevi_fenics.engines.svi.presets import choose


def run(problem, **options):
    return mevi.infer(problem, **{"engine": "svi", "device": "cpu", "steps": 23} | options).result


def assert_same(a, b):
    np.testing.assert_equal((a.cell_data, a.point_data, a.arrays), (b.cell_data, b.point_data, b.arrays))
    assert a.summary.history == b.summary.history


@pytest.fixture(scope="module", autouse=True)
def whole(slab, few_draws):
    """A run that is never stopped. Here a block is 10 steps, as in ``killed.py``."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(training, "BLOCK", 10)
        yield run(slab.problem())


@pytest.fixture(scope="module")
def stored(slab, tmp_path_factory):
    """The checkpoint of a run that stopped inside a block."""
    path = tmp_path_factory.mktemp("stopped") / "checkpoint.npz"
    assert not run(slab.problem(), steps=15, checkpoint=path).summary.converged
    return path.read_bytes()


@pytest.fixture
def path(stored, tmp_path):
    (tmp_path / "checkpoint.npz").write_bytes(stored)
    return tmp_path / "checkpoint.npz"


def test_a_stopped_run_goes_on_to_the_same_result(slab, whole, path):
    stages = []
    assert_same(run(slab.problem(), checkpoint=path, progress=lambda stage, share: stages.append(stage)), whole)
    assert [s for s in stages if s.startswith("Fitting")] == ["Fitting, step 20", "Fitting, step 23"]


def test_a_run_killed_while_it_writes_resumes_to_the_same_result(slab, whole, tmp_path):
    path = tmp_path / "checkpoint.npz"
    command = [sys.executable, Path(__file__).with_name("killed.py"), slab.path, path]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as child:
        line = child.stdout.readline()
        child.kill()
    assert line == "writing\n" and len(list(tmp_path.iterdir())) == 2
    assert_same(run(slab.problem(), checkpoint=path), whole)
    assert list(tmp_path.iterdir()) == [path]


def refused(problem, path, words, **options):
    before = path.read_bytes()
    with pytest.raises(mevi.InputError, match=words):
        run(problem, checkpoint=path, **options)
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"seed": 1}, "seed = 0, not 1"),
        ({"preset": "paper"}, "preset = default"),
        ({"start": "newton"}, "start = cold"),
        ({"steps": 10}, "at step 15"),
    ],
)
def test_other_settings_are_refused(slab, path, options, words):
    refused(slab.problem(), path, words, **options)


def test_another_problem_is_refused(slab, path):
    problem = slab.problem()
    (experiment,) = problem.experiments
    values = experiment.data.values.copy()
    values[7, 1] *= 1.0001
    changes = (
        {"data": replace(experiment.data, values=values)},
        {"noise": 0.1},
        {"frequency": 51.0},
        {"boundaries": ()},
    )
    for other in (
        replace(problem, law=mevi.laws.plane_strain(0.3)),
        replace(problem, mesh=mevi.Meshing(vertices=[9, 9])),
        *(replace(problem, experiments=replace(experiment, **change)) for change in changes),
    ):
        refused(other, path, "another problem")


def test_damaged_newer_and_pickled_files_are_refused(slab, path, stored):
    with np.load(path) as archive:
        arrays = dict(archive)
    header = json.loads(arrays["header"].item())
    assert header["format_version"] == 2
    for change, words in (
        ({"header": json.dumps(header | {"format_version": 3})}, "format version 3"),
        ({"total": np.array([{}])}, "not an SVI checkpoint"),
        ({"q/normals.offset": np.zeros(3)}, "does not hold the arrays"),
    ):
        np.savez(path, **arrays | change)
        refused(slab.problem(), path, words)
    for content in (b"", b"notes", stored[:5000]):
        path.write_bytes(content)
        refused(slab.problem(), path, "damaged")


def test_a_full_disk_leaves_the_last_checkpoint(slab, path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", full)
    refused(slab.problem(), path, "could not be written")
    assert list(path.parent.iterdir()) == [path]


def test_a_bound_that_is_not_finite_keeps_the_last_good_state(slab, whole, path, monkeypatch):
    bound, calls = Approximation.bound, iter(range(1000))

    def failing(*arguments):
        found = bound(*arguments)
        return found._replace(terms=found.terms * (np.nan if next(calls) > 6 else 1))

    with monkeypatch.context() as patch:
        patch.setattr(Approximation, "bound", failing)
        result = run(slab.problem(), checkpoint=path)
    assert not result.summary.converged and np.isfinite(result.cell_data["youngs_modulus"]).all()
    assert any("last good state, from step 20" in warning for warning in result.summary.warnings)
    assert_same(run(slab.problem(), checkpoint=path), whole)


def stretched():
    points = np.indices((7, 7)).reshape(2, -1).T.astype(float)
    data = mevi.Observations(points, points * [0.001, -0.0004] + 1e-6 * np.sin(points[:, ::-1] ** 2))
    return mevi.Problem(
        mevi.laws.plane_strain(0.3), mevi.Experiment(data, noise=1e-6), mesh=mevi.Meshing(vertices=[3, 3]), degree=1
    )


def test_a_checkpoint_of_version_1_still_resumes(tmp_path, monkeypatch):
    monkeypatch.setattr(training, "BLOCK", 100)
    path = tmp_path / "checkpoint.npz"
    path.write_bytes(Path(__file__).with_name("version_1.npz").read_bytes())
    with np.load(path) as archive:
        first = sum(json.loads(archive["record"].item())["terms"][0])
    result = run(stretched(), checkpoint=path, steps=230)
    assert result.summary.history["elbo"][0] == pytest.approx(first) and result.summary.settings["steps"] == 230
    assert result.cell_data["youngs_modulus"] == pytest.approx(1, rel=0.05)


def test_a_checkpoint_keeps_its_mean_where_round_off_gives_another_basis(tmp_path, monkeypatch):
    monkeypatch.setattr(training, "BLOCK", 100)
    path, multilevel = tmp_path / "checkpoint.npz", initial.multilevel
    first = run(stretched(), checkpoint=path, steps=100, start="cold")

    def with_an_idle_knot(*arguments):
        basis = multilevel(*arguments)
        return sp.hstack([basis, 0 * basis[:, :1]], format="csr")

    monkeypatch.setattr(initial, "multilevel", with_an_idle_knot)
    again = run(stretched(), checkpoint=path, steps=100, start="cold")
    assert again.point_data["displacement"] == pytest.approx(first.point_data["displacement"], abs=1e-8)


def turned(angle=0.1):
    """Data that are now corrected for rotation, with no mesh given."""
    points = np.indices((6, 6)).reshape(2, -1).T.astype(float)
    rotation = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    values = points * [1.01, 0.996] @ rotation - points + 1e-5 * np.sin(points[:, ::-1] ** 2)
    return mevi.Problem(
        mevi.laws.plane_strain(0.3), mevi.Experiment(mevi.Observations(points, values), noise=1e-5), degree=1
    )


def test_version_1_resumes_on_the_mesh_and_data_that_its_release_had(tmp_path, monkeypatch):
    monkeypatch.setattr(training, "BLOCK", 100)
    path = tmp_path / "checkpoint.npz"
    path.write_bytes(Path(__file__).with_name("version_1_turned.npz").read_bytes())
    refused(turned(0.11), path, "another problem")
    for steps in (12, 14):  # The second run reads what the first has saved.
        summary = run(turned(), checkpoint=path, steps=steps).summary
        assert summary.settings["steps"] == steps and any("release 0.1.0" in text for text in summary.warnings)


def test_version_1_resumes_under_the_paper_preset_with_the_published_precision(slab, tmp_path, monkeypatch):
    monkeypatch.setattr(engine, "choose", lambda *a, **k: replace(choose(*a, **k), hidden=(8,)))
    path, name = tmp_path / "checkpoint.npz", "q/law_precisions.squares"
    run(slab.problem(), preset="paper", steps=2, checkpoint=path)
    with np.load(path) as archive:
        arrays = dict(archive)
    header = json.loads(arrays["header"].item()) | {"format_version": 1}
    np.savez(path, **arrays | {"header": json.dumps(header), name: np.full_like(arrays[name], 1e-4)})
    assert run(slab.problem(), preset="paper", steps=3, checkpoint=path).summary.settings["steps"] == 3
    with np.load(path) as archive:
        np.testing.assert_allclose(archive[name], 1e-6, rtol=1e-6)
