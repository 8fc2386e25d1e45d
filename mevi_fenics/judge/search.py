"""The search for the patches in which the law fails, and the bounds that hold everywhere else.

It is a forward selection. The patch whose error stands out most is measured exactly, and its effect
is taken off the data's scores, so that it raises no ghosts around it. The whole specimen is one
more patch. What is left in the end shows how much this specimen's own discs scatter.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mevi_fenics.judge import patches
from mevi_fenics.judge.ladder import Ladder
from mevi_fenics.judge.patches import Patches
from mevi_fenics.judge.patterns import Estimator, Patterns, posterior_of
from mevi_fenics.judge.policy import POLICY
from mevi_fenics.judge.protocols import Posterior
from mevi_fenics.judge.reading import (
    Reading,
    chi_squares,
    counted,
    critical,
    lower_bounds,
    surplus_over_likely,
    upper_bounds,
)
from mevi_fenics.judge.scattered import (
    background_reading,
    clear_of_noise,
    from_interfaces,
    scattered_reading,
)


@dataclass(frozen=True, eq=False)
class Suspect:
    """A patch with an error.

    Attributes:
        mask: Its places.
        reading: Its error, with a lower bound that allows for interfaces.
        from_mesh: The share of its squared error that interfaces account for.
        scattered: Whether the error was read from the fit's own, and not from a pattern.
    """

    mask: np.ndarray
    reading: Reading
    from_mesh: float = 0.0
    scattered: bool = False


class _Measured(NamedTuple):
    """A patch's independent components of error, their deviations, and its `Answer`."""

    components: np.ndarray
    deviations: np.ndarray
    scores: np.ndarray
    mimicry: np.ndarray


class Search:
    """The search of one fit.

    Attributes:
        suspects: The patches with an error that is listed.
        whole: The error that all of the specimen shares, with the setup's own allowed for.
        shared: The size of its pattern, if the data show one, whatever its cause.
        dispersion: How much the modulus differs between the lowest and the highest frequency, if
            that is most of the shared error.
        background: The error with no pattern in the usual small disc.
        mimicries: The (places, parameters) changes by which the map mimics each pattern that was
            found, and the likeliest one that is left.
        missed_inclusion: See `Ladder.missed_inclusion`.
    """

    def __init__(self, posterior: Posterior, diameters: np.ndarray, tolerance: float) -> None:
        """Search discs of these diameters, the shapes that the fit suggests, and the whole."""
        domain, design = posterior.domain, posterior.design
        self._posterior, self._tolerance = posterior, tolerance
        self._patterns = Patterns(posterior)
        self._scores = self._patterns.observed.copy()
        self._ladder = Ladder([self._estimator(patches.discs(domain, size)) for size in diameters])
        everywhere = Patches.of([np.ones(len(domain.volumes), dtype=bool)])
        self._top = self._patterns.estimator(everywhere, free_modulus=True)
        self._shared: _Measured | None = None
        self._passed_over: dict[tuple[Estimator, int], _Measured] = {}
        self.suspects: list[Suspect] = []
        self.mimicries: list[np.ndarray] = []
        self.dispersion = 0.0

        shapes, faint = self._read_outlines()
        shapes += patches.inclusions(domain, posterior.fields.modulus, tolerance / 2, design.finest)
        self._select(self._estimator(Patches.of(shapes)) if shapes else None)
        self.suspects += faint
        self._lent = self._lent_by_likely_discs()
        self.missed_inclusion = self._ladder.missed_inclusion(self._scores)
        self._read_whole()

    def bounds(self) -> list[np.ndarray]:
        """For each diameter, the upper bound on the error in the disc around each place.

        A disc sees only a pattern that ends at its own rim, and neither a larger one nor a smaller.
        So each disc whose error is likely, though not clear, lends its bound to all that overlap
        it. The error that all share is added, and so are the suspects' errors, any that has no
        pattern, and the balance's own.
        """
        ladder, lent, found = self._ladder, self._lent, []
        everywhere = self.shared**2 + self._posterior.fields.neglected**2
        for rung, scatter in zip(ladder.rungs, ladder.scatters(self._scores), strict=True):
            discs = rung.patches
            own = upper_bounds(rung.components(self._scores), scatter * rung.deviations)
            patterned = np.maximum(own, self._over(discs, lent))
            patterned = patterned.clip(self._lent_by_whole)[discs.nearest]
            scattered = clear_of_noise(self._posterior, discs, scatter)
            others = np.maximum(scattered, self._of_suspects(discs))[discs.nearest]
            found.append(np.sqrt(np.maximum(patterned, lent) ** 2 + others**2 + everywhere))
        return found

    def in_suspects(self) -> float:
        """The bound on the suspects' errors, as a root mean square over the whole specimen."""
        return float(self._of_suspects(self._top.patches)[0])

    def _of_suspects(self, where: Patches) -> np.ndarray:
        """By patch, the root mean square of the upper bounds of the suspects in and beside it."""
        bounds = np.zeros(len(self._scores))
        for suspect in self.suspects:
            beside = self._posterior.domain.grown(suspect.mask)
            bounds = np.maximum(bounds, beside * suspect.reading.upper)
        return self._over(where, bounds)

    def _over(self, where: Patches, errors: np.ndarray) -> np.ndarray:
        """The relative error of each patch, from those of the places."""
        power = self._posterior.domain.volumes * self._posterior.fields.power
        return np.sqrt(where.sums(errors**2 * power) / (where.sums(power) + 1e-300))

    def _read_whole(self) -> None:
        """Read what the whole specimen shares: a pattern, a dispersion, or a scattered error."""
        posterior, doubt = self._posterior, self._posterior.design.doubt
        components, deviations = (self._shared or self._measured(self._top, 0))[:2]
        seen = Reading.of(components, deviations, 1.0)
        with_lens = np.hypot(deviations, doubt * counted(deviations))
        with_setup = np.hypot(with_lens, POLICY.systematic * counted(deviations))
        # The whole was not searched for, and no disc sees its error. So any evidence for it withholds
        # support. The lens's size was learned from the same misfit, so it only counts against an alarm.
        lends = seen.lower > 0 or (seen.log_bayes_factor > 0 and seen.size >= self._tolerance / 2)
        self._lent_by_whole = seen.partly_hidden().upper if lends else 0.0
        beyond_lens = Reading.of(components, with_lens, 1.0).lower
        beyond_setup = Reading.of(components, with_setup, 1.0).lower
        # An error that the setup may have caused is still listed, since the map is no better for
        # that.
        self.whole = replace(seen, lower=max(beyond_setup, min(beyond_lens, POLICY.slight)))
        self.shared = float(np.sqrt(seen.size * seen.lower))

        slopes = posterior.design.slopes
        if slopes.any():
            dispersion = self._read_dispersion()
            if dispersion.lower > self.whole.lower:
                self.whole = dispersion
                self.shared = max(self.shared, dispersion.size)
                self.dispersion = float(dispersion.size * np.ptp(slopes) / slopes.std())
        scatter = self._ladder.scatters(self._scores)[0]
        self.background = background_reading(posterior, self._ladder.rungs[0].patches, scatter)
        if self.background.lower > max(self.whole.lower, self._tolerance / 2):
            self.whole = self.background

    def _read_dispersion(self) -> Reading:
        """The last pattern alone. Neither the setup nor noise in the strain can feign it."""
        scores = self._patterns.observed
        everywhere, last = np.ones(len(scores), dtype=bool), np.eye(scores.shape[1])[-1]
        effect = self._patterns.answer(everywhere, last).scores
        gain, deviation = posterior_of(effect[:, -1:].sum(0).clip(0), np.zeros(1))
        size = gain * scores[:, -1].sum()
        return Reading.of(size, self._ladder.scatters(scores - size * effect)[0] * deviation, 1.0)

    def _estimator(self, where: Patches) -> Estimator:
        return self._patterns.estimator(where, free_modulus=self._posterior.design.free_modulus)

    def _read_outlines(self) -> tuple[list[np.ndarray], list[Suspect]]:
        """Take the outlines that violate the law with no pattern.

        Returns:
            The other outlines, and as suspects those of them whose error is listed.
        """
        posterior, others, faint = self._posterior, [], []
        least, width = self._tolerance / 4, 3 * posterior.design.spacing
        scatter = self._ladder.scatters(self._scores)[0]
        for mask in patches.outlines(posterior, least, width):
            suspect = self._outline(mask, scatter)
            if suspect.reading.is_violation(self._tolerance):
                self.suspects.append(self._with_pattern(suspect))
                continue
            others.append(mask)
            if suspect.reading.is_listed(self._tolerance):
                faint.append(suspect)
        return others, faint

    def _outline(self, mask: np.ndarray, scatter: float) -> Suspect:
        """An outline with the reading of its own error.

        Balance smears an error over its surroundings, which dilutes it. So a listed outline is
        peeled while that raises the lower bound, down to the finest patch. If a core violates the
        law, the outline has that core's reading.
        """
        posterior, domain = self._posterior, self._posterior.domain
        least = posterior.design.finest ** domain.centres.shape[1]

        def read(places: np.ndarray) -> Suspect:
            reading = scattered_reading(posterior, places, scatter)
            return self._suspect(places, reading, scattered=True)

        whole = best = read(mask)
        while not best.reading.is_violation(self._tolerance):
            core = best.mask & ~domain.grown(~best.mask)
            if not best.reading.is_listed(self._tolerance) or domain.volumes[core].sum() < least:
                return whole
            peeled = read(core)
            if peeled.reading.lower <= best.reading.lower:
                return whole
            best = peeled
        return replace(best, mask=mask)

    def _with_pattern(self, suspect: Suspect) -> Suspect:
        """The suspect with its pattern's reading, if that shows more than the shrunken error."""
        family = self._estimator(Patches.of([suspect.mask]))
        measured = self._measured(family, 0)
        reading = Reading.of(measured.components, measured.deviations, family.shares[0])
        if reading.lower:
            self._take(measured)
        patterned = self._suspect(suspect.mask, reading)
        return patterned if patterned.reading.lower > suspect.reading.lower else suspect

    def _suspect(self, mask: np.ndarray, reading: Reading, *, scattered: bool = False) -> Suspect:
        """A suspect with this reading, once interfaces and its own outline are allowed for."""
        if not scattered:
            reading = reading.partly_hidden()
        mesh = from_interfaces(self._posterior, mask)
        from_mesh = min(mesh / (reading.size + 1e-9), 1) ** 2
        return Suspect(mask, reading.beyond(mesh), from_mesh, scattered)

    def _select(self, shapes: Estimator | None) -> None:
        """Take the patch that stands out most, until none does.

        An error inflates the scatter that it is judged by. So the patches are ranked with half of
        the scatter's logarithm, and each is then measured against the scatter that it leaves.
        """
        families = [*self._ladder.rungs, self._top, *([shapes] if shapes else [])]
        tried = np.zeros(len(families), dtype=bool)
        for _ in range(POLICY.few):
            lenient = np.sqrt(self._ladder.scatters(self._scores))
            merits = [self._merits(family, lenient) for family in families]
            bests = np.array([merit.max() for merit in merits]) * ~tried
            if bests.max() <= 0:
                return
            family = families[bests.argmax()]
            number = int(merits[bests.argmax()].argmax())
            measured = self._measured(family, number)
            reading = Reading.of(measured.components, measured.deviations, family.shares[number])
            is_whole = family is self._top
            taken = bool(reading.lower) if is_whole else reading.is_listed(self._tolerance)
            tried[bests.argmax()] = is_whole or not taken
            if not taken:
                self._passed_over[family, number] = measured._replace(scores=np.empty(0))
                continue
            self._take(measured)
            if is_whole:
                self._shared = measured
            else:
                self.suspects.append(self._suspect(family.patches.mask(number), reading))

    def _take(self, measured: _Measured) -> None:
        """Count a patch's error as found, so that it raises no ghosts."""
        self._scores -= measured.scores
        self._passed_over.clear()
        self.mimicries.append(measured.mimicry)

    def _lent_by_likely_discs(self) -> np.ndarray:
        """By place, the largest bound of a disc around it whose error is likely.

        A disc may seem so only because the draws underrate its information. So one whose bound
        would withhold support is measured exactly, and so is the likeliest, for its mimicry.
        """
        lent = np.zeros(len(self._scores))
        for n, disc in enumerate(self._ladder.likely(self._scores)):
            upper = disc.upper
            if n == 0 or upper > self._tolerance:
                measured = self._passed_over.get((disc.rung, disc.number)) or self._measured(disc.rung, disc.number)
                components, deviations = measured.components[None], measured.deviations[None]
                if surplus_over_likely(components, deviations, disc.rung.shares[disc.number]) <= 0:
                    continue
                upper = upper_bounds(components, deviations)[0]
                if n == 0:
                    self.mimicries.append(measured.mimicry)
            lent = np.maximum(lent, disc.rung.patches.mask(disc.number) * upper)
        return lent

    def _merits(self, family: Estimator, rung_scatters: np.ndarray) -> np.ndarray:
        """By patch, its χ² less what a search would find by chance; 0 if it would not be listed."""
        scatters = self._ladder.scatter_at(rung_scatters, family.shares)
        components = family.components(self._scores)
        deviations = scatters[:, None] * family.deviations
        clear = lower_bounds(components, deviations, family.shares) >= POLICY.slight
        large = np.linalg.norm(components, axis=1) >= self._tolerance / 2
        by_chance = critical(counted(deviations).sum(1), family.shares)
        surplus = chi_squares(components, deviations) - by_chance
        return clear * (large | (family is self._top)) * surplus

    def _measured(self, family: Estimator, number: int) -> _Measured:
        """One patch's error.

        The information from draws is rough, and a search would favour the patches where it is too
        small. So it is found exactly, by one solve, for the pattern that the data ask for.
        """
        mask = family.patches.mask(number)
        gradient = self._scores[mask].sum(0)
        sizes = family.to_sizes[number] @ gradient
        effect, mimicry = self._patterns.answer(mask, sizes)
        rough, exact = sizes @ family.information[number] @ sizes, sizes @ effect[mask].sum(0)
        informations = np.maximum([rough, exact], 1e-150) / (sizes @ sizes + 1e-150)
        gains, deviations = posterior_of(informations, family.bias[number])
        gain, widening = gains[1] / (gains[0] + 1e-300), deviations[1] / deviations[0]
        scatters_left = self._ladder.scatters(self._scores - gain * effect)
        scatter = self._ladder.scatter_at(scatters_left, family.shares[number])
        components = gain * family.to_components[number] @ gradient
        errors = scatter * widening * family.deviations[number]
        return _Measured(components, errors, gain * effect, gain * mimicry)
