"""A program written against an earlier release keeps working."""

import json
from pathlib import Path

import pytest

from mevi_fenics.cli import arguments, flags
from mevi_fenics.result import sampling
from tests.surface import NEEDED, surface

RELEASES = sorted((Path(__file__).parent / "releases").glob("*.json"))


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_every_released_name_argument_flag_and_key_is_kept(release):
    pytest.importorskip("torch")
    today, lost, newly_needed = surface(), [], []
    for name, listed in json.loads(release.read_text(encoding="utf-8")).items():
        then, now = set(listed.split("; ")), set(today.get(name, ()))
        lost += [f"{name} {fact}" for fact in then - now if not fact.endswith(NEEDED)]
        calls = {"", *then}
        newly_needed += [f"{name} {f}" for f in now - then if f.endswith(NEEDED) and f.partition("(")[0] in calls]
    assert (sorted(lost), newly_needed) == ([], [])


@pytest.mark.parametrize("command", [["infer"], ["compare", "--law", "a", "--law", "b"]])
@pytest.mark.parametrize(("flag", "value"), [("frequency", "50 Hz"), ("force", "-2 kN")])
def test_the_file_may_still_follow_a_flag_that_now_takes_a_list(command, flag, value, tmp_path):
    (file := tmp_path / "data.csv").touch()
    given = arguments.parse([*command, f"--{flag}", value, str(file), "-o", "out"])
    assert (given.files, flags.tables(given)["data"]) == ([file], {flag: value})


def test_the_sampling_that_released_demos_import():
    from mevi_fenics.report.sampling import along_line

    assert along_line is sampling.along_line
