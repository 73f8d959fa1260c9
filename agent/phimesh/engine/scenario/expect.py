"""The [expect] table: what a run must achieve."""

from typing import Literal

from phimesh.engine.field_types import NonNegative, Number, Probability, Section


class ExpectSpec(Section):
    worst_rmse: NonNegative | None = None
    worst_average_regret: Number | None = None
    consensus_error: NonNegative | None = None
    final_error: NonNegative | None = None
    misled: Probability | None = None
    recovery_seconds: NonNegative | None = None
    invariants: bool | None = None
    diagnosis: Literal[False] | None = None

    @property
    def limits(self) -> dict[str, float]:
        """The upper limit of each figure that has one."""
        return self.model_dump(exclude={"invariants", "diagnosis"}, exclude_none=True)
