"""Text tables, as people and instruments save them."""

from mevi_fenics.errors import InputError
from mevi_fenics.io.readers import limits
from mevi_fenics.io.readers.naming import dialects, roles
from mevi_fenics.io.readers.naming.assembly import Column, assemble, check_roles
from mevi_fenics.io.readers.naming.names import labels
from mevi_fenics.io.readers.options import ReadOptions
from mevi_fenics.io.readers.samples import Samples
from mevi_fenics.io.readers.tables import layout
from mevi_fenics.io.readers.tables.rows import Rows
from mevi_fenics.io.text import decode, listing, with_plain_signs


def read(raw: bytes, options: ReadOptions) -> Samples:
    """The samples in the bytes of a text file."""
    text = with_plain_signs(decode(raw, options.encoding))
    limits.check_whole(text.count("\n") - 1, options)
    found = layout.find(text)
    names = _names(found, options)
    meanings = labels(names)
    dialect = dialects.recognise(names, found.preamble, options)
    chosen = roles.chosen(names, options.columns, "columns")
    assigned = roles.assign(names, meanings, dialect.with_choice(chosen), "columns")
    check_roles(assigned, names, "columns")
    consulted = dialect.consulted(assigned)
    rows = Rows(text, found, names, [*assigned.values(), *consulted], options.decimal_mark)
    columns = {
        role: Column(
            names[index], numbers, meanings[index].unit or (None if "phase" in role else dialect.units.get(index))
        )
        for (role, index), numbers in zip(assigned.items(), rows.numbers.T, strict=False)
    }
    samples = assemble(columns, options)
    dialect.mark(samples, dict(zip(consulted, rows.numbers.real.T[len(assigned) :], strict=True)))
    samples.format = f"{dialect.name} table" if dialect.name else "table"
    samples.deformed = meanings[assigned["x"]].deformed
    samples.warnings += rows.warnings
    if rows.incomplete:
        samples.dropped["incomplete row"] = rows.incomplete
    others = [name for index, name in enumerate(names) if name and index not in (*assigned.values(), *consulted)]
    if others and len(samples.components) == 1 and not (samples.is_scalar or options.components):
        samples.warnings.append(f"Only one component is read. If another is among {listing(others)}, set columns.")
    return samples


def _names(found: layout.Layout, options: ReadOptions) -> list[str]:
    if names := dialects.davis_names(found.preamble, found.width) or found.names:
        if len(names) != found.width and (found.separator == " " or len(names) < found.width):
            raise InputError(
                f"The header has {len(names)} names, but the rows have {found.width} cells. "
                "Give each column one name, and use a separator that is in no name and no number."
            )
        return names
    if not options.columns:
        raise InputError(
            f"The table has {found.width} columns, and no header that names them. "
            "Add one, or number them, as in columns = {x = 1, y = 2, ux = 3, uy = 4}."
        )
    return [f"column {number + 1}" for number in range(found.width)]
