"""The loop: Adam on the ELBO, stage after stage."""

import json
from collections.abc import Callable
from dataclasses import asdict, dataclass, field

import numpy as np
import torch

from mevi_fenics.engines.svi.adam import Adam
from mevi_fenics.engines.svi.elbo import TERMS, Approximation, Bound
from mevi_fenics.engines.svi.presets import FIRST_ERROR, FIRST_JUMP, Preset

BLOCK = 100
"""The steps between two looks at the ELBO. Nothing else goes from the device to the host."""
LEVEL = 0.005
"""The ELBO has stopped rising when one span's mean passes the last one's by less than this for each unknown."""
SLACK = 20.0
"""The first factor on the balance's tolerance."""
EASED = 0.01
"""While λ and θ are eased in, neither may allow less than a share of its first deviation. That share falls to this."""
State = dict[str, np.ndarray]


@dataclass
class Record:
    """How far a run has come.

    Attributes:
        step: Steps taken.
        stage: Its place in the schedule.
        ends: The step that each finished stage ended at.
        terms: The mean of each of the ELBO's terms, for each finished block.
    """

    step: int = 0
    stage: int = 0
    ends: list[int] = field(default_factory=list)
    terms: list[list[float]] = field(default_factory=list)


class Training:
    """A run. Each step's random numbers depend only on the seed and the step's number, so `state` is all of it."""

    def __init__(self, q: Approximation, preset: Preset, seed: int, generator: torch.Generator) -> None:
        self.q, self.record, self._preset, self._seed, self._generator = q, Record(), preset, seed, generator
        self._weights = list(q.parameters())
        self._adam, self._total = Adam(self._weights), q.normals.origin.new_zeros(len(TERMS))

    @property
    def converged(self) -> bool:
        """Whether the ELBO has stopped rising in the last stage."""
        return self.record.stage == len(self._preset.stages)

    def step(self) -> None:
        """One pass of the paper's Algorithm 1."""
        record, preset = self.record, self._preset
        stage = preset.stages[record.stage]
        slack = SLACK ** (1 - record.step / preset.tightening) if record.step < preset.tightening else 1.0
        self._generator.manual_seed(self._seed + record.step)
        bound = self.q.bound(self._generator, slack)
        bound.terms.sum().backward(inputs=self._weights)  # and not a torch law's own
        self._adam.step(stage.rate)
        self._learn(bound, held=stage.held)
        self._total += bound.terms.detach()
        record.step += 1

    def run(self, steps: int, report: Callable[[State], None]) -> bool:
        """Step until convergence, or until step number `steps`. `report` is given each block's final state.

        Returns:
            False if the ELBO stopped being finite. The run is then back at the last state that was reported.
        """
        good = self.state()
        while not self.converged and self.record.step < steps:
            for _ in range(min(BLOCK - self.record.step % BLOCK, steps - self.record.step)):
                self.step()
            if not all(value.isfinite().all() for value in (self._total, *self.q.state_dict().values())):
                self.restore(good)
                return False
            if self.record.step % BLOCK == 0:
                self._close_block()
            del good  # Under the paper's sizes it is over a gigabyte.
            good = self.state()
            report(good)
        return True

    def history(self, most: int = 400) -> dict[str, list[float]]:
        """The ELBO and its terms at no more than `most` steps, each a mean over a block."""
        step, rows = self.record.step, list(self.record.terms)
        if step % BLOCK:
            rows.append((self._total / (step % BLOCK)).tolist())
        chosen = np.unique(np.linspace(0, len(rows) - 1, min(most, len(rows))).astype(int))
        table = np.reshape(rows, (-1, len(TERMS)))[chosen]
        columns = {f"elbo_{name}": column.tolist() for name, column in zip(TERMS, table.T, strict=True)}
        return {"step": np.minimum((chosen + 1.0) * BLOCK, step).tolist(), "elbo": table.sum(1).tolist(), **columns}

    def state(self) -> State:
        """A copy of all that a run needs to go on."""
        tensors = {"total": self._total, "mean": self.q.normals.centre().detach()}
        tensors |= {f"q/{name}": value for name, value in self.q.state_dict().items()}
        tensors |= {f"adam/{name}": value for name, value in self._adam.state.items()}
        arrays = {name: value.to("cpu", copy=True).numpy() for name, value in tensors.items()}
        return arrays | {"record": np.array(json.dumps(asdict(self.record)).encode())}

    def restore(self, state: State) -> None:
        """Go back to a `state`."""
        self.record = Record(**json.loads(state["record"].item()))
        self._total.copy_(torch.from_numpy(state["total"]))
        self.q.load_state_dict({name[2:]: torch.from_numpy(a) for name, a in state.items() if name.startswith("q/")})
        for name, value in self._adam.state.items():
            value.copy_(torch.from_numpy(state[f"adam/{name}"]))

    def _learn(self, bound: Bound, *, held: bool) -> None:
        """The Gamma updates. While they are eased in, λ follows the errors around a cell, and not only its own."""
        preset, errors, share = self._preset, bound.errors, 0.0
        if not held and (left := self._eased - self.record.step) > 0:
            share = EASED ** (1 - left / preset.easing)
            errors = (self.q.pool @ errors.mean(1, keepdim=True)).expand_as(errors)
        if not held:
            self.q.law_precisions.learn(errors, share * FIRST_ERROR)
        if not held or preset.published:
            self.q.jump_precisions.learn(bound.jumps, share * FIRST_JUMP)

    @property
    def _eased(self) -> int:
        """The step at which the easing ends."""
        first_phase = self.record.ends[: sum(stage.held for stage in self._preset.stages)]
        return max(first_phase, default=0) + self._preset.easing

    def _close_block(self) -> None:
        record, preset = self.record, self._preset
        record.terms.append((self._total / BLOCK).tolist())
        self._total.zero_()
        until, blocks = preset.stages[record.stage].until, preset.span // BLOCK
        spans, rest = divmod(record.step - max([preset.tightening, self._eased, *record.ends]), preset.span)
        if until is not None:
            over = record.step >= until
        elif over := spans >= 2 and not rest:
            before, after = np.sum(record.terms[-2 * blocks :], axis=1).reshape(2, -1).mean(1)
            over = bool(after - before < LEVEL * len(self.q.normals.origin))
        if over:
            record.stage += 1
            record.ends.append(record.step)
