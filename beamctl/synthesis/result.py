"""What a search finds for one beam."""

from dataclasses import dataclass
from functools import cached_property

from beamctl.array.types import ComplexArray
from beamctl.masks.judge import Figures, worst_of


@dataclass(frozen=True)
class Step:
    """A new best cost: minus the least margin in dB, plus the penalty for broken limits."""

    stage: str
    cost_db: float


class Convergence(list[Step]):
    def note(self, stage: str, cost_db: float) -> None:
        """Keeps a cost that is the lowest of its stage so far. A stage with no name is not kept."""
        known = (step.cost_db for step in self if step.stage == stage)
        if stage and cost_db < min(known, default=float("inf")) - 1e-3:
            self.append(Step(stage, cost_db))


@dataclass(frozen=True, eq=False)
class Found:
    """An unquantized search gives no codes."""

    attenuator_codes: tuple[int, ...]
    phase_codes: tuple[int, ...]
    weights: ComplexArray
    """By frequency and element."""
    by_frequency: list[Figures]
    convergence: tuple[Step, ...] = ()
    advice: tuple[str, ...] = ()
    """Sentences about a mask that is missed."""
    warnings: tuple[str, ...] = ()
    is_given: bool = False
    """By the profile, so that nothing was searched."""

    @cached_property
    def figures(self) -> Figures:
        return worst_of(self.by_frequency)


def are_met(found: list[Found]) -> bool:
    return all(one.figures.met for one in found)
