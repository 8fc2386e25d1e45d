"""The templates of the pages and of the ParaView script."""

from base64 import b64encode
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined, select_autoescape

FOLDER = Path(__file__).parent
_ENVIRONMENT = Environment(
    loader=FileSystemLoader(FOLDER),
    autoescape=select_autoescape(["html.j2"]),
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    keep_trailing_newline=True,
    optimized=False,  # each template runs once, so folding constants costs more than it saves
)
_ENVIRONMENT.filters["literal"] = ascii
_ENVIRONMENT.filters["base64"] = lambda content: b64encode(content).decode()


def render(template: str, **values: Any) -> bytes:
    """Fill in a template. HTML is escaped; in Python source, every value must pass the ``literal`` filter."""
    return _ENVIRONMENT.get_template(template).render(values).encode(errors="backslashreplace")
