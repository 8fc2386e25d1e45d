from html.parser import HTMLParser

import pytest

from mevi_fenics.api import Posterior
from mevi_fenics.report import display
from tests.report.specimens import AWKWARD, series, specimen


class Parsed(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.texts = set(), [], []
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.links += [value for name, value in attrs if name == "href"]

    def handle_data(self, data):
        self.texts.append(data.strip())


def test_a_posterior_shows_its_verdict_and_constants():
    posterior = Posterior(series())
    posterior.summary.settings["law"] = AWKWARD
    first, *rest = repr(posterior).splitlines()
    assert first == f"Posterior of {AWKWARD} for stage1.csv to stage5.csv (5 files), on 192 cells"
    assert "  Young's modulus: 210 GPa (95% interval 200 to 220)." in rest
    shown = Parsed(posterior._repr_html_())
    assert {"img", "table"} <= shown.tags and not {"script", "style"} & shown.tags
    assert {AWKWARD, "200 to 220", "-0.42", "gauge"} <= set(shown.texts)


def comparison(evidence):
    results = {"plain": specimen(), AWKWARD: specimen(violated=False)}
    standings = [{"verdict": "violated", "log_bayes_factor": 5321.0}, {"verdict": "supported", "log_bayes_factor": 0.0}]
    places = [{"centre": [19.5, 13.0], "size": 70.0, "laws": dict(zip(results, standings, strict=True))}]
    return results, dict(zip(results, evidence, strict=True)), places


def test_the_page_of_a_comparison_ranks_the_laws_and_links_their_reports():
    page = Parsed(display.comparison_page(*comparison([-900, 0]), {"plain": "plain", AWKWARD: "java:a b"}).decode())
    assert f"Of 2 laws, the data favour {AWKWARD}." in page.texts and "script" not in page.tags
    assert page.links == ["java%3Aa%20b/report.html", "plain/report.html"]
    assert "violated, log Bayes factor against it 5321" in page.texts


@pytest.mark.parametrize(
    ("evidence", "said"),
    [([-10, 0], "do not choose between"), ([0, -900], "favour plain. Under plain: The law is violated in one region")],
)
def test_a_comparison_claims_no_more_than_was_shown(evidence, said):
    assert said in " ".join(display.comparison_text(*comparison(evidence)).split())
    assert any(said in text for text in Parsed(display.comparison_html(*comparison(evidence))).texts)
