"""Run SVI on a spec, and stop half way through writing the second checkpoint, to be killed there."""

import os
import sys

import mevi_fenics as mevi
from mevi_fenics.engines.svi import training
from mevi_fenics.synthetic import simulate


def stall(descriptor):
    if os.path.exists(sys.argv[2]):
        os.ftruncate(descriptor, 1000)
        print("writing", flush=True)
        sys.stdin.read()


problem = simulate(sys.argv[1]).problem()
os.fsync, training.BLOCK = stall, 10
mevi.infer(problem, engine="svi", device="cpu", steps=23, checkpoint=sys.argv[2])
