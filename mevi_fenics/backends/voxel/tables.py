"""Linear maps between stacks of fields, which act voxel by voxel."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from operator import attrgetter
from typing import Any, Self

from mevi_fenics.backends.voxel.arrays import Arrays
from mevi_fenics.backends.voxel.loops import Combination, Term


@dataclass(frozen=True, eq=False)
class Table:
    """A sparse matrix whose entries are fields. Its adjoint reads the same terms the other way.

    Attributes:
        terms: In the order of their rows, with their fields on the device.
        shape: The numbers of rows and of columns.
        xp: The device.
    """

    terms: list[Term]
    shape: tuple[int, int]
    xp: Arrays

    @classmethod
    def of(cls, terms: Iterable[Term], shape: tuple[int, int], xp: Arrays) -> Self:
        """The table of terms whose fields are in NumPy. A field that they share is stored once."""
        given = sorted(terms, key=attrgetter("row"))
        placed: dict[int, Any] = {id(None): None}
        for term in given:
            if id(term.field) not in placed:
                placed[id(term.field)] = xp.put(term.field)
        return cls([term._replace(field=placed[id(term.field)]) for term in given], shape, xp)

    @cached_property
    def adjoint(self) -> "Table":
        """The conjugate transpose."""
        terms = []
        for row, column, field, factor, conjugated in sorted(self.terms, key=attrgetter("column")):
            terms.append(Term(column, row, field, factor.conjugate(), not conjugated))
        return Table(terms, (self.shape[1], self.shape[0]), self.xp)

    def plus(self, factor: float) -> "Table":
        """The table that takes one more stack, and adds it to the image times `factor`."""
        rows, columns = self.shape
        added = [Term(row, columns + row, factor=factor) for row in range(rows)]
        terms = sorted(self.terms + added, key=attrgetter("row"))
        return Table(terms, (rows, columns + rows), self.xp)

    def __call__(self, *stacks: Any) -> Any:
        """The image of the fields in these stacks, which are the columns in turn."""
        columns = [field for stack in stacks for field in stack]
        if len(columns) != self.shape[1]:
            raise ValueError(f"A table of {self.shape[1]} columns was given {len(columns)} fields.")
        image = self._compiled(columns) if self.xp.name == "cpu" else None
        return self._term_by_term(columns) if image is None else image

    @cached_property
    def _compiled(self) -> Combination:
        return Combination(self.terms, self.shape[0])

    def _term_by_term(self, columns: list[Any]) -> Any:
        """The image by the device's own operators. It is of the first column's type."""
        image = self.xp.empty((self.shape[0], *columns[0].shape), columns[0])
        image[...] = 0
        for row, column, field, factor, conjugated in self.terms:
            values = columns[column] if factor == 1 else factor * columns[column]
            if field is not None:
                values = values * (field.conj() if conjugated else field)
            image[row] += values
        return image
