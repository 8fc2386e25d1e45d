"""Finding the true resolution of data whose resolution is known."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from mevi_fenics import Observations
from mevi_fenics.data.cloud import Cloud
from mevi_fenics.data.lattice import lattice
from mevi_fenics.data.resolution import at_resolution, frames_at_resolution

SIDE = 72
PLACES = np.argwhere(np.ones((SIDE, SIDE)))
X, Y = PLACES.T / SIDE * 2 - 1
RADIUS = np.hypot(X, Y) + 1e-9
WAVE = np.exp(12j * (0.8 * X + 0.6 * Y)) + 0.5 * np.exp(12j * (0.28 * X - 0.96 * Y) - Y)


def white(seed=0):
    return np.random.default_rng(seed).standard_normal((SIDE, SIDE))


def zero_filled(factors):
    k = abs(np.fft.fftfreq(SIDE))
    kept = np.outer(k < 0.5 / factors[0] + 1e-9, k < 0.5 / factors[1] + 1e-9)
    return np.fft.ifft2(kept * np.fft.fft2(white(0) + 1j * white(1))).ravel()


def bent(places):
    turned = places @ np.array([[0.96, 0.28], [-0.28, 0.96]])
    return turned + 2e-4 * turned[:, ::-1] ** 2


@pytest.mark.parametrize("factors", [(2, 2), (3, 3), (1, 3)])
def test_a_zero_filled_scan_is_left_with_white_noise(factors):
    inside = RADIUS < 1.1
    data = at_resolution(Observations(PLACES[inside], (WAVE + 0.2 * zero_filled(factors))[inside], scanned="mr"))
    assert Cloud(data.points).spacings == pytest.approx(factors)
    assert f"{factors[0]} × {factors[1]} points" in data.instrument[0]
    noise = np.full((SIDE, SIDE), np.nan, dtype=complex)
    noise[tuple(data.points.T.astype(int))] = data.values[:, 0]
    noise -= WAVE.reshape(SIDE, SIDE)
    assert abs(np.nanmean(noise * np.roll(noise, factors[1], 1).conj())) < 0.15 * np.nanmean(abs(noise) ** 2)


def test_frames_with_overlapping_subsets_keep_the_same_points_of_a_bent_lattice():
    frames = []
    for seed in range(3):
        tracked = PLACES[:, 0] >= seed
        values = X + 0.02 * gaussian_filter(white(seed), 1.0).ravel()
        frames.append(Observations(bent(PLACES)[tracked], values[tracked], deviations=np.ones(tracked.sum())))
    first, _, last = frames_at_resolution(frames)
    assert len(first.points) == len(first.deviations) == SIDE**2 / 4
    assert set(map(tuple, last.points)) <= set(map(tuple, first.points))


SIGNALS = {
    "wave": WAVE,
    "standing wave": np.sin(14 * X) * np.cos(9 * Y) + 0j,
    "inclusion": np.where(RADIUS > 0.3, X + 0.09 * X / RADIUS**2, 2 * X),
    "crack": np.sqrt(X + 1j * Y).imag,
    "bump": np.exp(-20 * RADIUS**2),
    "uniform strain": X,
}


@pytest.mark.parametrize("noise", [0, 1e-4, 1e-2, 1])
@pytest.mark.parametrize("signal", SIGNALS)
def test_white_noise_or_none_is_left_alone(signal, noise):
    data = Observations(PLACES, SIGNALS[signal] + noise * white().ravel())
    assert at_resolution(data) is data


def test_the_lattice_is_traced_around_a_hole_and_scattered_points_have_none():
    places = PLACES[RADIUS > 0.3]
    found = lattice(Cloud(bent(places)))
    assert abs(np.corrcoef(found.T, places.T)[:2, 2:]).max(1) == pytest.approx(1)
    assert lattice(Cloud(np.random.default_rng(0).random((2000, 2)))) is None
