"""What the final draws add to the fit's own."""

import numpy as np

import mevi_fenics as mevi


def test_a_gradient_across_one_static_load_is_within_the_intervals(slab):
    def graded(x):
        return np.exp(0.2 * (x[0] / 24 - 0.5))

    posterior = mevi.infer(slab.problem(*slab.measure(slab.solve(modulus=graded), noise=0.01)[:2]))
    data, truth = posterior.result.cell_data, graded(slab.centres(posterior))
    covered = (data["youngs_modulus_lower"] < truth) & (truth < data["youngs_modulus_upper"])
    assert covered.mean() > 0.95
