"""A posterior or a comparison as text, as HTML for a notebook, and as the page of ``mevi compare``.

A comparison is given as its results by law, each law's log evidence, and the places that some law is violated in.
"""

from collections.abc import Mapping, Sequence
from textwrap import fill
from typing import Any
from urllib.parse import quote

from mevi_fenics.report import tables, words
from mevi_fenics.report.numbers import count, listed, percent, place
from mevi_fenics.report.tables import Table
from mevi_fenics.report.templates import render
from mevi_fenics.result.records import VERDICTS, Result

TIE = 50  # a smaller difference in log evidence does not choose between laws
Results = Mapping[str, Result]
Places = Sequence[Mapping[str, Any]]


def posterior_text(result: Result) -> str:
    """What was fitted, and the closing summary."""
    data, law = words.subject(result.summary)
    first = f"Posterior of {law}{f' for {data}' if data else ''}, on {len(result.cells):,} cells"
    warnings = [f"Warning: {text}" for text in result.summary.warnings]
    return "\n".join([first, *map(_indented, words.verdict_text(result) + warnings)])


def posterior_html(result: Result) -> str:
    """The closing summary, the main maps and the tables, with no script and no style sheet."""
    from mevi_fenics.report.overview import maps_png

    shown = [*tables.material(result), tables.regions(result)]
    return render("posterior.html.j2", **_header(result), picture=maps_png(result), tables=shown).decode()


def comparison_text(results: Results, log_evidence: Mapping[str, float], regions: Places) -> str:
    """The laws from best to worst, and how each fares where any is violated."""
    lines = [f"Log evidence that each law holds everywhere (0 is the best; within {TIE} is a tie):"]
    for law in _ranked(log_evidence):
        summary = results[law].summary
        shares = ", ".join(f"{summary.shares.get(verdict, 0):.0%} {verdict}" for verdict in VERDICTS)
        lines.append(f"  {law}: {log_evidence[law]:.0f} ({shares})")
        lines += [_indented(f"Warning: {text}", 4) for text in summary.warnings]
    for spot in regions:
        lines.append(f"Around {place(next(iter(results.values())), spot['centre'])}:")
        lines += [f"  {law}: {_standing(standing)}" for law, standing in spot["laws"].items()]
    return "\n".join([*lines, fill(_conclusion(results, log_evidence), 100)])


def comparison_html(results: Results, log_evidence: Mapping[str, float], regions: Places) -> str:
    """The conclusion and the tables, for a notebook."""
    return render("comparison.html.j2", **_comparison(results, log_evidence, regions)).decode()


def comparison_page(
    results: Results, log_evidence: Mapping[str, float], regions: Places, folders: Mapping[str, str]
) -> bytes:
    """``comparison.html``: the conclusion, the tables, and each law's maps with a link to the report in its folder."""
    from mevi_fenics.report.overview import maps_png

    laws = [
        {"name": law, "link": f"{quote(folders[law], safe='')}/report.html", "picture": maps_png(results[law])}
        | _header(results[law])
        for law in _ranked(log_evidence)
    ]
    return render("comparison_page.html.j2", **_comparison(results, log_evidence, regions), laws=laws)


def _header(result: Result) -> dict[str, Any]:
    summary = result.summary
    data, law = words.subject(summary)
    verdict = words.verdict_text(result)
    return {
        "data": data,
        "law": law,
        "outcome": words.outcome(summary),
        "verdict": verdict,
        "warnings": summary.warnings,
    }


def _comparison(results: Results, log_evidence: Mapping[str, float], regions: Places) -> dict[str, Any]:
    ranked = _ranked(log_evidence)
    best = results[ranked[0]]
    by_law = [
        [law, f"{log_evidence[law]:.0f}"]
        + [percent(results[law].summary.shares.get(verdict, 0)) for verdict in VERDICTS]
        + [" ".join(words.headlines(results[law].summary))]
        for law in ranked
    ]
    by_place = [[place(best, spot["centre"]), *(_standing(spot["laws"][law]) for law in ranked)] for spot in regions]
    note = f"The log evidence that the law holds everywhere. 0 is the best, and within {TIE} is a tie."
    return {
        "data": words.subject(best.summary)[0],
        "outcome": words.outcome(best.summary),
        "conclusion": _conclusion(results, log_evidence),
        "tables": [
            Table("Laws", ["Law", "Log evidence", *map(str.capitalize, VERDICTS), "Verdict"], by_law, note),
            Table("Where some law is violated", ["Around", *ranked], by_place),
        ],
    }


def _conclusion(results: Results, log_evidence: Mapping[str, float]) -> str:
    """The best of some laws need not be a good one, so its own verdict goes with it."""
    ranked = _ranked(log_evidence)
    tied = [law for law in ranked if log_evidence[law] >= log_evidence[ranked[0]] - TIE]
    best = results[ranked[0]].summary
    if len(tied) > 1:
        text = f"The data do not choose between {listed(tied)}."
    else:
        text = f"Of {count(len(ranked), 'law')}, the data favour {ranked[0]}."
    if words.outcome(best) != "supported":
        text += f" Under {ranked[0]}: {' '.join(words.headlines(best))}"
    if unsettled := [law for law in ranked[1:] if not results[law].summary.converged]:
        text += f" The ranking is provisional, since {listed(unsettled)} did not converge."
    return text


def _ranked(log_evidence: Mapping[str, float]) -> list[str]:
    return sorted(log_evidence, key=lambda law: -log_evidence[law])


def _standing(standing: Mapping[str, Any]) -> str:
    return f"{standing['verdict']}, log Bayes factor against it {standing['log_bayes_factor']:.0f}"


def _indented(text: str, depth: int = 2) -> str:
    return fill(text, 100, initial_indent=" " * depth, subsequent_indent=" " * depth, break_on_hyphens=False)
