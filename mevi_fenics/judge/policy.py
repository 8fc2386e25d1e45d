"""The one record of what a verdict takes. Every engine and back end is judged by it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Policy:
    """Errors are shares of the stress. ``benchmarks/calibration.py`` measures what these figures buy.

    Attributes:
        tolerance: The error that ``supported`` rules out.
        patch: The diameter of the patch over which it does so, as a share of the specimen's size.
        clear: The χ² at which a pattern of error would be listed, and so not supported.
        suspect: The error from which a patch is looked at.
        real: The error from which a region can be violated. Cells that cut an interface give less.
        notable: The log Bayes factor from which a region is listed, and is not supported.
        strong: The log Bayes factor from which it can be violated. Its variances were fitted to the same data.
        unfitted: The same for a change with few unknowns and no fitted variance, such as a patch's own tensor.
        significant: The deviations from which one such unknown counts.
        least_width: Of a violated region, in spacings of the data. Anything smaller may be a few bad points.
        widespread: The error, over most of the specimen, from which nothing is supported and it is reported.
        useless: That from which no useful modulus is left, and the law fails throughout.
        unknown: The deviation of an unbounded parameter from which it is not known. Such a modulus is not supported.
        named: The share of a region's error that a cause must explain to be named.
    """

    tolerance: float = 0.2
    patch: float = 0.15
    clear: float = 60.0
    suspect: float = 0.1
    real: float = 0.15
    notable: float = 15.0
    strong: float = 70.0
    unfitted: float = 35.0
    significant: float = 3.0
    least_width: float = 3.0
    widespread: float = 0.1
    useless: float = 0.25
    unknown: float = 0.5
    named: float = 0.3


POLICY = Policy()
