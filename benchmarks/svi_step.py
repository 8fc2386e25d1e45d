"""SVI's steps a second, against the bare cost of its networks: their two passes and their Adam update.

Run it with ``python benchmarks/svi_step.py [DEVICE]``. It uses one thread. The paper's sizes need a few gigabytes.
"""

import sys
from collections.abc import Callable
from time import perf_counter, process_time

from mpi4py import MPI  # noqa: F401

import torch
from svi_slab import slab

from mevi_fenics.engines.svi.adam import Adam
from mevi_fenics.engines.svi.elbo import Approximation
from mevi_fenics.engines.svi.guess import first_guess
from mevi_fenics.engines.svi.presets import choose
from mevi_fenics.engines.svi.training import Training
from mevi_fenics.fem.discretisation import Discretisation, discretise
from mevi_fenics.synthetic import simulate


def now(device: torch.device) -> float:
    """Processor time, or on a GPU the clock's time once its work is done."""
    if device.type == "cpu":
        return process_time()
    torch.cuda.synchronize(device)
    return perf_counter()


def seconds(action: Callable[[], None], count: int, device: torch.device) -> float:
    """The time of one call, in the fastest of five rounds."""
    rounds = []
    for _ in range(5):
        begun = now(device)
        for _ in range(count):
            action()
        rounds.append((now(device) - begun) / count)
    return min(rounds)


def measure(model: Discretisation, name: str, count: int, device: torch.device) -> str:
    """One row's figures."""
    preset = choose(name, model.operators.size, cold=True)
    model, guess = first_guess(model, 0, lambda share: None, cold=True)
    q = Approximation(model, guess, preset, 0, device, torch.float32)
    whole = seconds(Training(q, preset, 0, torch.Generator(device)).step, count, device)

    networks = q.normals.networks
    inputs = torch.randn(preset.samples // 2, model.operators.size, device=device, requires_grad=True)
    optimiser = Adam(networks.parameters())

    def bare_step() -> None:
        sum(output.sum() for output in networks(inputs)).backward()
        optimiser.step(1e-3)

    bare, weights = seconds(bare_step, count, device), sum(p.numel() for p in q.parameters())
    times = f"{1e3 * whole:.3g} ms | {1e3 * bare:.3g} ms"
    return f"{weights / 1e6:.3g} million | {1 / whole:.3g} | {times} | {whole / bare:.1f}"


def main(device: str = "cpu") -> None:
    """Print a Markdown table."""
    torch.set_num_threads(1)
    small, brain = discretise(slab().problem()), discretise(simulate("brain").problem())
    print("| Problem | Preset | Weights | Steps a second | Step | Networks alone | Ratio |\n" + "| --- " * 7 + "|")
    for title, model, preset, count in (
        ("Slab, 20×20", small, "default", 100),
        ("Brain, 64×64", brain, "default", 30),
        ("Brain, 64×64", brain, "paper", 2 if device == "cpu" else 50),
    ):
        print(f"| {title} | `{preset}` | {measure(model, preset, count, torch.device(device))} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
