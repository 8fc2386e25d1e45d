"""A planting in plain words."""

from mevi_fenics.planting.change import Change
from mevi_fenics.planting.recovery import Recovery
from mevi_fenics.report.numbers import (
    count,
    listed,
    number,
    percent,
    place,
    quantity,
    with_interval,
)
from mevi_fenics.result.records import Result


def paragraphs(change: Change, recovery: Recovery, result: Result) -> list[str]:
    """What was planted, whether it was found, and the figures. `result` is the planted run's."""
    return [
        _planted(change, result),
        _headline(change, recovery),
        _contrast(recovery, result),
        _verdicts(recovery, result),
        _elsewhere(recovery, result),
    ]


def _planted(change: Change, result: Result) -> str:
    size = quantity(change.size, result.summary.length_unit)
    if change.across is not None:
        shape = f"a band {size} wide through"
    else:
        shape = f"a {'disc' if len(change.centre) == 2 else 'ball'} {size} across at"
    what = f"{number(change.factor)} times the modulus"
    if change.fibres is not None:
        what = f"fibres with {what} along ({', '.join(map(number, change.fibres))})"
    return f"Planted: {what}, in {shape} {place(result, list(change.centre))}."


def _headline(change: Change, recovery: Recovery) -> str:
    if change.fibres is not None:
        if recovery.as_violation:
            return "It was found: the law is violated there."
        mistaken = " The map shows it as a change of the modulus." if recovery.in_map else ""
        return f"It was not found: it raised no violation there.{mistaken}"
    if recovery.in_map:
        mistaken = " But it also raised a violation there." if recovery.as_violation else ""
        return f"It was found: the map shows it.{mistaken}"
    mistaken = " It raised a violation there instead." if recovery.as_violation else ""
    return f"It was not found: the map does not tell it from its surroundings.{mistaken}"


def _contrast(recovery: Recovery, result: Result) -> str:
    if result.summary.parameters[0] in result.summary.constants:
        return 'The prior "uniform" gives no map, and so no contrast.'
    mean, interval = with_interval(recovery.contrast)
    # What the place read before may be noise, or the specimen's own contrast.
    true = recovery.true_contrast
    least, most = sorted([true, true * recovery.contrast_before])
    is_missed = recovery.contrast["upper"] < least or recovery.contrast["lower"] > most
    remark = ", which that interval misses" if is_missed and not recovery.as_violation else ""
    return (
        f"Its contrast reads {mean} ({interval}), for a true {number(true)}{remark}. "
        f"Without it, that place reads {number(recovery.contrast_before)}."
    )


def _verdicts(recovery: Recovery, result: Result) -> str:
    shares = [f"{percent(share)} {verdict}" for verdict, share in recovery.shares.items() if share]
    sentences = [f"The patch is {listed(shares)}."]
    if recovery.true_error:
        sentences.append(
            f"The law is off by {percent(recovery.true_error)} in it. Over discs of "
            f"{quantity(recovery.resolution, result.summary.length_unit)} that is "
            f"{percent(recovery.true_error_at_resolution)}, against a bound of "
            f"{percent(recovery.error_bound)}, which holds in {percent(recovery.bound_holds)} of "
            "the patch."
        )
    if recovery.wrongly_supported:
        share = percent(recovery.wrongly_supported)
        sentences.append(f"{share} of the patch is wrongly supported.")
    return " ".join(sentences)


def _elsewhere(recovery: Recovery, result: Result) -> str:
    alarms = []
    if recovery.alarms:
        places = listed([place(result, region.centre) for region in recovery.alarms])
        alarms.append(f"{count(len(recovery.alarms), 'violated region')} elsewhere, at {places}")
    if recovery.alarm_throughout:
        alarms.append("an alarm over the whole specimen")
    return f"It raised {listed(alarms) or 'no alarm elsewhere'}."
