"""A comparison that the evidence alone cannot rank, as text and as HTML.

`report.display` shows a comparison by evidence.
"""

from collections.abc import Mapping
from textwrap import fill
from typing import Any
from urllib.parse import quote

from mevi_fenics.comparison import ranking
from mevi_fenics.report import words
from mevi_fenics.report.display import TIE, Results
from mevi_fenics.report.numbers import listed, percent, runs
from mevi_fenics.report.tables import Table
from mevi_fenics.report.templates import render
from mevi_fenics.result.records import VERDICTS

_RANKING_NOTE = (
    "The laws were fitted to different frames, so they are ranked over all frames: by the share "
    "supported less the share violated, and then by the bound on the error. The log evidence "
    "orders only laws that were fitted to the same frames. The best of those has 0, and within "
    f"{TIE} is a tie."
)
_TEXT_WIDTH = 100


def as_text(results: Results) -> str:
    """The laws from best to worst, how they were ranked, and the conclusion."""
    table = _table(results)
    paragraphs = []
    for law, *cells in table.rows:
        columns = zip(table.head[1:], cells, strict=True)
        figures = [f"{head.lower()} {cell}" for head, cell in columns if cell]
        paragraphs.append(_hanging(f"{law}: {'; '.join(figures)}"))
        for warning in results[law].summary.warnings:
            paragraphs.append(_hanging(f"  Warning: {warning}"))
    if table.note:
        paragraphs.append(fill(table.note, _TEXT_WIDTH))
    paragraphs.append(fill(_conclusion(results), _TEXT_WIDTH))
    return "\n".join(paragraphs)


def as_html(results: Results) -> str:
    """The conclusion and the table, for a notebook."""
    return render("comparison.html.j2", **_content(results)).decode()


def page(results: Results, folders: Mapping[str, str]) -> bytes:
    """``comparison.html``, with each law's maps and a link to the report in its folder."""
    from mevi_fenics.report.overview import maps_png

    laws = []
    for law in ranking.ranked(results):
        result = results[law]
        section = {
            "name": law,
            "link": f"{quote(folders[law], safe='')}/report.html",
            "outcome": words.outcome(result.summary),
            "verdict": words.verdict_text(result),
            "picture": maps_png(result),
            "warnings": result.summary.warnings,
        }
        laws.append(section)
    return render("comparison_page.html.j2", **_content(results), laws=laws)


def _hanging(text: str) -> str:
    """A wrapped paragraph whose later lines are indented."""
    return fill(text, _TEXT_WIDTH, subsequent_indent="  ", break_on_hyphens=False)


def _content(results: Results) -> dict[str, Any]:
    """What the notebook's template and the page's both take."""
    best = results[ranking.ranked(results)[0]].summary
    return {
        "data": words.subject(best)[0],
        "outcome": words.outcome(best),
        "conclusion": _conclusion(results),
        "tables": [_table(results)],
    }


def _table(results: Results) -> Table:
    """A row for each law, best first. A law with no other on the same frames shows no evidence."""
    evidence = ranking.log_evidence(results)
    rows = []
    for law in ranking.ranked(results):
        summary = results[law].summary
        shares = [percent(summary.shares.get(verdict, 0)) for verdict in VERDICTS]
        bound = ranking.median_bound(results[law])
        used = [number for number, frame in enumerate(summary.frames, 1) if frame.get("used")]
        weight = f"{evidence[law]:.0f}" if len(_peers(results, law)) > 1 else ""
        shown_bound = f"{bound:.1%}" if bound < 1 else "over 100%"
        rows.append([law, *shares, shown_bound, runs(used), weight])
    verdicts = [verdict.capitalize() for verdict in VERDICTS]
    head = ["Law", *verdicts, "Median bound on the error", "Fitted to frames", "Log evidence"]
    return Table("Laws", head, rows, _RANKING_NOTE if len(results) > 1 else "")


def _peers(results: Results, law: str) -> list[str]:
    """The laws that were fitted to the same frames as this one, itself included."""
    return next(group for group in ranking.groups(results) if law in group)


def _is_tied(results: Results, best: str, law: str) -> bool:
    """Whether a law is as good as the best.

    On the same frames their evidences decide. On different frames, both must be supported.
    """
    if law in _peers(results, best):
        return ranking.log_evidence(results)[law] >= -TIE
    outcomes = {words.outcome(results[best].summary), words.outcome(results[law].summary)}
    return outcomes == {"supported"}


def _conclusion(results: Results) -> str:
    """Which law the data favour, with its own verdict, since the best need not be a good one."""
    best, *others = ranking.ranked(results)
    tied = [law for law in others if _is_tied(results, best, law)]
    if not others:
        text = "No other built-in law is likely to do better. Name any that you want weighed."
    elif tied:
        text = f"The data do not choose between {listed([best, *tied])}."
    else:
        text = f"Of {len(results)} laws, the data favour {best}."
    text += f" Under {best}: {' '.join(words.headlines(results[best].summary))}"
    unsettled = [law for law in others if not results[law].summary.converged]
    if unsettled:
        text += f" The ranking is provisional, since {listed(unsettled)} did not converge."
    return text
