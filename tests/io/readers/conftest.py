"""A small field on a grid that is not square, and ways to save and check it."""

import numpy as np
import pytest


class Field:
    """Arrays are [y, x]; `points` and `values` list them in that order."""

    def __init__(self):
        self.x, self.y = np.meshgrid(1 + 0.5 * np.arange(7), -2 + 0.25 * np.arange(5))
        self.u = 0.01 * self.x + 0.002 * self.y**2
        self.v = -0.004 * self.y + 0.001 * self.x * self.y + 0.03
        self.points = np.column_stack([self.x.ravel(), self.y.ravel()])
        self.values = np.column_stack([self.u.ravel(), self.v.ravel()])
        self.table = np.column_stack([self.points, self.values])

    def check(self, data, values=None, points=None):
        """Assert that `data` hold these values at these points, in any order."""
        points = self.points if points is None else points
        values = self.values if values is None else values
        found, expected = np.lexsort(data.points.round(5).T), np.lexsort(points.round(5).T)
        np.testing.assert_allclose(data.points[found], points[expected], rtol=1e-6, atol=1e-9)
        np.testing.assert_allclose(data.values[found], values[expected], rtol=1e-6, atol=1e-9)


@pytest.fixture(scope="session")
def field():
    return Field()


@pytest.fixture
def save(tmp_path):
    """Write a header and columns as a text file, and return its path."""

    def write(header, *columns, separator=",", footer="", name="data.txt"):
        rows = [separator.join(map(str, row)) for row in np.column_stack(columns).tolist()] if columns else []
        path = tmp_path / name
        path.write_text("\n".join([header, *rows, footer]), encoding="utf-8")
        return path

    return write
