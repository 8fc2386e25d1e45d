"""A result's verdict in plain words."""

from mevi_fenics.report import values
from mevi_fenics.report.numbers import count, listed, percent, place, quantity, runs
from mevi_fenics.result import names
from mevi_fenics.result.records import VERDICTS, Region, Result, Summary

ADVICE = {
    "anisotropy": "The material seems stiffer one way than another. Try an anisotropic law.",
    "another Poisson ratio": (
        "The material changes volume unlike the law. Leave the Poisson ratio unknown, or else try an anisotropic law."
    ),
    "nonlinear or yielding": (
        "The stress does not keep in proportion to the strain. Use frames at a lower load, or a nonlinear law."
    ),
    "dispersion": "The modulus seems to change with the frequency. Give the law a dispersion, or fit each one alone.",
    "crack or slip": "The field seems to jump along a line. Look for a crack or a sliding interface, and mask it.",
    "fluid": "It shears far more than its surroundings. Look for fluid in the magnitude image, and mask it as fluid.",
    "bad data": "The measurements disagree with their neighbours. Check the data there, and mask them if they failed.",
    "wrong boundary condition": (
        "What was given for the nearby boundary does not fit. Correct it, or leave it unknown. If it is right, try an "
        "anisotropic law."
    ),
    "flipped or swapped axes": (
        "The data fit better with a component reversed, or two exchanged. Check their signs and their order."
    ),
    "waves that cross the slice": (
        "Such waves look faster along their own way, and one slice cannot tell that from anisotropy. Scan a volume."
    ),
    "mesh too coarse": "The mesh cannot follow the field there. Use smaller cells or degree 2.",
    "unexplained": "None of the causes that were weighed fits. Check the data there, and compare other laws.",
}
_OF_THE_SETUP = ("flipped or swapped axes", "mesh too coarse", "waves that cross the slice")  # not the material
_LISTED = 3  # regions in the closing summary


def verdict_text(result: Result) -> list[str]:
    """The closing summary, as short paragraphs: the headline, the figure with its interval, and then the details.

    They are plain text that may hold users' units and names: escape them before adding markup.
    """
    summary = result.summary
    missed = [f"This test could miss {listed([*spots])}."] if (spots := _blind_spots(summary)) else []
    return [*headlines(summary), *values.answer(result), *details(result), *missed, *instrument(summary)]


def details(result: Result) -> list[str]:
    """What was found besides the headline and the answer."""
    summary = result.summary
    if names.is_quick(summary):
        return []
    findings = [*_regions(result), *next_law(summary), *not_identified(summary), _coverage(summary)]
    findings += _frames_used(summary)
    figures = values.sentences(result)
    return figures + findings if names.is_tissue(summary) else findings + figures


def caveats(summary: Summary) -> list[str]:
    """What any test of this kind could miss, why, and what further test would show it."""
    return [f"{what.capitalize()} could be missed. {why}" for what, why in _blind_spots(summary).items()]


def instrument(summary: Summary) -> list[str]:
    """The paragraph on what was put down to the instrument, if anything was."""
    if not summary.instrument:
        return []
    sentences = [text[:1].upper() + text[1:].rstrip(".") + "." for text in summary.instrument]
    return [f"Put down to the instrument: {' '.join(sentences)}"]


def next_law(summary: Summary) -> list[str]:
    """The sentence that names the built-in law to try, if there is one."""
    if not summary.laws_to_try:
        return []
    first, *others = summary.laws_to_try
    return [f"The next law to try is {first} (--law {first}){f', and then {listed(others)}' if others else ''}."]


def outcome(summary: Summary) -> str:
    """The verdict on the specimen as a whole: one of `VERDICTS`."""
    if summary.fails_everywhere or _violated(summary) or names.onset(summary):
        return "violated"
    mostly = summary.shares.get("supported", 0) >= 0.5
    return "supported" if mostly and summary.converged and not summary.widespread_error else "undetermined"


def headlines(summary: Summary) -> list[str]:
    """What must be read before any figure. An alarm outranks a doubt, and reassurance needs the absence of both."""
    if names.is_quick(summary):
        return ["A quick look by the plain method alone. It has no interval, and does not test the law."]
    lines = [] if summary.converged else ["The run did not converge, so every figure here is provisional."]
    modulus, flux, violated = _modulus_name(summary), _flux(summary), _violated(summary)
    off, onset = f"{flux} is off by about {percent(summary.widespread_error)}", _first_seen(summary)
    if summary.fails_everywhere:
        size = f": the {off}" if summary.widespread_error else ""
        throughout = f"The law fails throughout the specimen{onset}{size}."
        return [*lines, f"{throughout} Do not rely on the {modulus} anywhere."]
    if violated or onset:
        where = f"The law is violated in {count(len(violated), 'region') if violated else 'places'}"
        lines.append(f"{where}{onset}." if onset else f"{where}. The {modulus} means nothing there.")
    if summary.widespread_error:
        lines.append(f"The {off} over most of the specimen. Use the {modulus} only with its widened interval.")
    elif violated and summary.shares.get("undetermined", 0) > max(summary.shares.get("supported", 0), 0.5):
        lines[-1] += " In most of the rest, the data cannot tell."
    elif violated and summary.ladder and not lines[:-1] and summary.shares.get("supported", 0) >= 0.5:
        lines[-1] += f" Elsewhere it holds to {_how_well(summary)}."
    return lines or [_no_alarm(summary)]


def not_identified(summary: Summary) -> list[str]:
    """The sentence on the parameters that this test cannot identify, if there are any."""
    if not _unidentified(summary):
        return []
    unknown = [name for name in summary.unidentified if not names.is_internal(name)]
    its = "Its interval rests" if len(unknown) == 1 else "Their intervals rest"
    derived = [names.in_sentence(name) for name in unknown if name not in summary.parameters]
    nor = f", nor therefore {listed(derived)}" if derived else ""
    return [f"This test cannot identify {_unidentified(summary)}{nor}. {its} on the prior."]


def shares(summary: Summary) -> str:
    """The sentence on how much of the specimen has each verdict."""
    return f"Of the specimen: {', '.join(f'{percent(summary.shares.get(v, 0.0))} {v}' for v in VERDICTS)}."


def subject(summary: Summary) -> tuple[str, str]:
    """The data's file or files, and the law. The first is empty if the data came from no file."""
    given = [entry.get("name") for entry in summary.frames or summary.experiments]
    files = list(dict.fromkeys(filter(None, given)))
    data = listed(files) if len(files) <= _LISTED else f"{files[0]} to {files[-1]} ({len(files)} files)"
    return data, str(summary.settings.get("law", "custom"))


def _no_alarm(summary: Summary) -> str:
    """How well the law is shown to hold. A result of release 0.2 or before has no such bound."""
    supported, bound = summary.shares.get("supported", 0), names.median_bound(summary)
    if bound is not None and supported >= 0.5:
        whole = summary.ladder[-1]["median_bound"]
        overall = f", and to {_at_most(whole)} over the whole specimen" * (whole < bound)
        unknown = f" This test cannot identify {_unidentified(summary)}." if _unidentified(summary) else ""
        return f"The law holds to {_how_well(summary)}{overall}.{unknown}"
    if bound is not None and summary.tolerance < bound < 1:
        wanted = f"The data cannot tell whether the law holds to {percent(summary.tolerance)}."
        return f"{wanted} They bound its error by {_how_well(summary)}."
    if supported < 0.5:
        share = f"only {percent(supported)}" if supported else "no part"
        return f"The data cannot tell whether the law holds: {share} of the specimen is supported."
    if _unidentified(summary):
        return f"No violation of the law was found, but this test cannot identify {_unidentified(summary)}."
    if summary.blind_spots:
        return f"No violation of the law was found, but this test could have missed {listed([*summary.blind_spots])}."
    return "No violation of the law was found."


def _how_well(summary: Summary) -> str:
    """The median bound on the error, and the patch that it holds over."""
    patch = quantity(summary.patch_size, summary.length_unit, 2)
    return f"{_at_most(names.median_bound(summary) or 0)} over a typical patch {patch} across"


def _at_most(bound: float) -> str:
    return percent(max(bound, 0.01))


def _first_seen(summary: Summary) -> str:
    """The clause that names a series' frame of onset, if it has one."""
    return f", first seen in {_frame(summary, n)}" if (n := names.onset(summary)) else ""


def _frame(summary: Summary, n: int) -> str:
    """Frame `n`, counted from 1, with its file and its load."""
    frame, (factor, unit) = summary.frames[n - 1], names.load_unit(summary)
    name = f" ({frame['name']})" if frame.get("name") else ""
    load = "" if frame.get("load") is None else f", at {quantity(factor * frame['load'], unit, 4)}"
    return f"frame {n}{name}{load}"


def _frames_used(summary: Summary) -> list[str]:
    """A whole frame can leave the proportion before any one place is shown to, so that is said too."""
    used = [n for n, frame in enumerate(summary.frames, 1) if frame.get("used")]
    if not used:
        return []
    text = f"The parameters rest on frame{'s' * (len(used) > 1)} {runs(used)}, of {len(summary.frames)}."
    if first := names.first_out_of_proportion(summary):
        text += f" The test no longer keeps in proportion from {_frame(summary, first)}."
        if not summary.frames[first - 1]["shares"].get("violated"):
            text += " The law may already fail there, though no place in that frame is shown to violate it."
    return [text]


def _regions(result: Result) -> list[str]:
    """The violated regions, and any other whose cause the user can mend."""
    numbered = enumerate(result.summary.regions, 1)
    chosen = [(n, region) for n, region in numbered if region.verdict == "violated" or region.cause in _OF_THE_SETUP]
    lines, advised = [], set()
    for n, region in chosen[:_LISTED]:
        cause = "cause unexplained" if region.cause == "unexplained" else f"likely cause: {region.cause}"
        advice = "" if region.cause in advised else ADVICE.get(region.cause, "")
        advised.add(region.cause)
        error = f"the {_flux(result.summary)} is off by {percent(region.relative_stress_error)}"
        lines.append(f"Region {n}, near {place(result, region.centre)}: {error}; {cause}. {advice}".strip())
    return lines + ([f"The report lists {len(chosen) - _LISTED} more."] if len(chosen) > _LISTED else [])


def _coverage(summary: Summary) -> str:
    if not summary.shares.get("supported"):
        return shares(summary)
    return (
        f"{shares(summary)} Where it is supported, the {_flux(summary)} error is under {percent(summary.tolerance)}"
        f" over any patch {quantity(summary.patch_size, summary.length_unit, 2)} across."
    )


def _blind_spots(summary: Summary) -> dict[str, str]:
    """They qualify a modulus that can be used, so a law that fails everywhere has none."""
    return {} if summary.fails_everywhere else summary.blind_spots


def _violated(summary: Summary) -> list[Region]:
    return [region for region in summary.regions if region.verdict == "violated"]


def _unidentified(summary: Summary) -> str:
    unknown = [name for name in summary.unidentified if name in summary.parameters and not names.is_internal(name)]
    return listed([names.in_sentence(name) for name in unknown])


def _flux(summary: Summary) -> str:
    return summary.flux_name.replace("_", " ")


def _modulus_name(summary: Summary) -> str:
    return summary.parameters[0].removeprefix("youngs_").replace("_", " ")
