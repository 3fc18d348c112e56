"""What every result file and checkpoint says of its run."""

import dataclasses
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from .options import Shard

if TYPE_CHECKING:
    from .experiment import Experiment


@dataclasses.dataclass(frozen=True)
class Header:
    """An experiment, which of its trials a run is to compute, and how that was asked for."""

    experiment: "Experiment"
    total_trials: int  # of all shards together; a cap until a run to a precision has ended
    shard: Shard | None = None
    precision: float | None = None
    ended_by: str = ""  # "trials" or "precision", once the run is finished
    command: str = ""
    channels: dict[str, Any] = dataclasses.field(default_factory=dict)  # the --channel* options
    # What each piece of a user's code answered, by which it is known again.
    answers: Mapping[str, Any] = dataclasses.field(default_factory=dict, compare=False)

    @property
    def span(self) -> range:
        """The trials of this run or shard."""
        return self.shard.trials_of(self.total_trials) if self.shard else range(self.total_trials)

    def differences(self, other: "Header") -> list[str]:
        """Why this run cannot carry on from the other."""
        found = self.experiment.differences(other.experiment)
        if self.shard != other.shard:
            found.append(
                f"--shard {other.shard or 'not set'} there, {self.shard or 'not set'} here"
            )
        elif self.shard and self.total_trials != other.total_trials:
            found.append(
                f"--trials {other.total_trials} there, {self.total_trials} here "
                "(to extend shards, merge them and extend that file)"
            )
        return found
