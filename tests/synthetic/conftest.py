"""Simulating a spec that is given as text."""

import pytest

from mevi_fenics.synthetic import simulate


@pytest.fixture
def solved(tmp_path):
    def solve(text):
        (tmp_path / "spec.toml").write_text(text)
        return simulate(tmp_path / "spec.toml")

    return solve
