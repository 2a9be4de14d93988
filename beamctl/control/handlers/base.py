"""What every handler of a request has: its steps, its time limits, and what it may use."""

from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import count
from typing import Any, ClassVar, Generic, TypeVar, cast

from beamctl.control import actions as act
from beamctl.control.beams import ServedBeams
from beamctl.control.board_set import BoardSet
from beamctl.control.events import Now, Requested, Result
from beamctl.control.replies import Replies
from beamctl.control.setup import Setup
from beamctl.control.supervisor import Supervisor
from beamctl.errors import RefusedError
from beamctl.protocol.replies import Refusal
from beamctl.protocol.requests import Expiring, Timed
from beamctl_drivers.boards.board import Codes

# A timed request may start this late, and the clock may step by as much while it waits.
MOST_LATE_S = 2
Asked = TypeVar("Asked", bound=Expiring[Any])
Expected = TypeVar("Expected")


@dataclass
class Context:
    setup: Setup
    boards: BoardSet
    supervisor: Supervisor
    replies: Replies
    emit: Callable[[act.Action], None]
    now: Now
    """Of the event that is being handled."""
    beams: ServedBeams = field(default_factory=ServedBeams)
    _jobs: "count[int]" = field(default_factory=lambda: count(1))

    def use(self, beams: ServedBeams) -> None:
        self.beams = beams
        self.boards.use_safe_phases(beams.safe_phases)

    def codes(self) -> Codes:
        """What the boards hold. A code that is not known counts as 0."""
        return Codes(*(tuple([code or 0 for code in part]) for part in self.boards.held()))

    def compute(self, work: act.Work) -> int:
        self.emit(act.Compute(job := next(self._jobs), work))
        return job


class Handler(Generic[Asked]):
    """One request, from its arrival until it has begun. Any step may raise `RefusedError`."""

    BY_VERB: ClassVar[dict[str, "type[Handler[Any]]"]] = {}
    changes_beams = False
    is_committed = False
    """It has had an effect, so neither safe nor its time limits end it any more."""

    def __init_subclass__(cls, *, serves: tuple[type[Expiring[Any]], ...] = ()) -> None:
        super().__init_subclass__()
        cls.BY_VERB.update({model.verb: cls for model in serves})

    def __init__(self, asked: Requested, context: Context) -> None:
        self.asked, self.context, self.arrived = asked, context, context.now
        self.request = request = cast("Asked", asked.request)
        self.at = request.at if isinstance(request, Timed) else None
        self.job: int | None = None
        """The computation that it waits for."""

    @property
    def lets_others_pass(self) -> bool:
        """Whether later requests go ahead while it waits."""
        return self.at is not None

    def check(self, waiting: "list[Handler[Any]]") -> None:
        """On arrival, so that a wrong request is refused at once."""

    def replaces(self, waiting: "Handler[Any]") -> bool:
        return False

    def start(self) -> None:
        """Once it has been accepted."""

    def prepare(self) -> None:
        """When its turn has come, and again after each `job` that this has begun."""

    def take(self, result: Result) -> None:
        """The result of its `job`."""

    @staticmethod
    def expect(kind: type[Expected], result: Result) -> Expected:
        if isinstance(result, Refusal):
            raise RefusedError(result.code, result.message)
        assert isinstance(result, kind)
        return result

    def begin(self) -> None:
        """Answers it, or hands it to whatever will."""
        raise NotImplementedError

    def time_left_s(self) -> float:
        """Until it may no longer begin. Raises if that is over, or no longer known."""
        now, arrived = self.context.now, self.arrived
        if (left_s := self.asked.until - now.monotonic) < 0:
            raise RefusedError("expired", "its sender has given up on it")
        step_s = (now.unix - now.monotonic) - (arrived.unix - arrived.monotonic)
        # A clock that steps back must not give a request more time.
        left_s = min(left_s, check_deadline(self.request, now.unix - min(step_s, 0)))
        if self.at is None:
            return left_s
        if abs(step_s) > MOST_LATE_S:
            raise RefusedError(
                "bad_time", f"the daemon's clock stepped by {step_s:+.6g} s while this waited"
            )
        if (late_s := now.unix - self.at) > MOST_LATE_S:
            raise RefusedError("expired", f"its time passed {late_s:.3f} s ago")
        return min(left_s, MOST_LATE_S - late_s)


def check_deadline(request: Expiring[Any], unix: float) -> float:
    """Returns the seconds that are left."""
    if request.deadline is None:
        return float("inf")
    if unix > request.deadline:
        raise RefusedError("expired", f"the deadline passed {unix - request.deadline:.3f} s ago")
    return request.deadline - unix
