import numpy as np
import pytest

from mevi_fenics.report import explorer, lattices
from mevi_fenics.report.page import page
from tests.report.specimens import series, specimen, tissue


def test_the_page_of_a_whole_brain_is_under_20_mb_with_every_voxel():
    result, rng = tissue("hexahedron", (60, 60, 48), (120.0, 120.0, 96.0), frequencies=[50.0]), np.random.default_rng(0)
    for name, field in result.cell_data.items():
        if field.dtype.kind == "f" and not name.startswith("stress"):
            result.cell_data[name] = field * rng.uniform(0.5, 2, field.shape)  # noise, which packs worst
    content = page(result, bytes(500_000))
    assert len(result.cells) > 170_000 and len(content) < 20e6
    assert b"These maps are coarser" not in content


def test_a_long_series_gives_up_detail_in_its_frames_alone(monkeypatch):
    result = series(20, counts=(30, 20))
    result.arrays["frame_strain"] *= np.random.default_rng(0).lognormal(size=result.arrays["frame_strain"].shape)
    monkeypatch.setattr(explorer, "BUDGET", 200_000)
    monkeypatch.setattr(lattices, "_MOST", {2: 10_000, 3: 10_000})
    sections = explorer.explorer(result)["sections"]
    assert 120_000 < sum(len(blob) for section in sections.values() for blob in section["blobs"]) <= 200_000
    assert [name for name, section in sections.items() if section["coarsened"]] == ["frames"]
    assert len(sections["frames"]["steps"]) == 20


@pytest.mark.parametrize(("jitter", "stagger"), [(0.0, 0.0), (0.1, 0.0), (0.0, 0.25)])
def test_each_place_shows_the_nearest_measurement_and_a_gap_shows_none(jitter, stagger):
    result = specimen()
    points = np.stack(np.meshgrid(np.arange(0.25, 30, 0.5), np.arange(1, 20, 2)), -1).reshape(-1, 2)
    points[:, 0] += stagger * (points[:, 1] % 4 == 1)
    points += np.random.default_rng(0).uniform(-jitter, jitter, points.shape)
    points = points[abs(points - [15, 10]).max(1) > 4]
    lattice = lattices.of_points(result, points)
    box = (lattice.upper - lattice.lower) / lattice.index.shape
    places = lattice.lower + (np.argwhere(np.ones(lattice.index.shape)) + 0.5) * box
    shown, from_centre = lattice.index.ravel(), abs(places - [15, 10]).max(1)
    assert (shown[from_centre < 2] == -1).all() and (shown[from_centre > 4.5] >= 0).all()
    nearest = np.linalg.norm(places[:, None] - points, axis=2).min(1)
    np.testing.assert_allclose(np.linalg.norm(places - points[shown], axis=1)[shown >= 0], nearest[shown >= 0])
