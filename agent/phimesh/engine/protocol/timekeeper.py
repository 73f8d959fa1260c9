"""The clock logic of `clocked` timing: when a round ends, and which round comes next.

It is told the time and never waits, so the agent and the round-by-round simulator share it.
"""

from phimesh.engine.core.rounds import NEAR_ROUNDS, WILD_ROUNDS, WITNESSES
from phimesh.engine.protocol.runner import NodeRunner

# Neighbours this close are on the same count.
AGREEING_ROUNDS = 3
# Lateness is made up to a point: a second's rounds, but within these limits. Past that the clock
# has leapt. Only the neighbours can tell whether time really passed, so the count stays as it is.
MADE_UP_SECONDS = 1.0
MADE_UP_ROUNDS = 12, NEAR_ROUNDS


class Timekeeper:
    """A round is `open`, a wait of `remaining` seconds, and `close`."""

    def __init__(self, runner: NodeRunner, rate_hz: float) -> None:
        self.missed_ticks = 0
        """Ticks that did not come in time."""
        self.late_rounds = 0
        """Those of them for which a round was still run."""
        self._runner = runner
        self._rate_hz = rate_hz
        fewest, most = MADE_UP_ROUNDS
        self._made_up = min(max(MADE_UP_SECONDS * rate_hz, fewest), most)
        self._due = 0.0
        self._hurry = 0
        self._listen_rounds = 0
        self._taking_part = False
        self._hurrying = False
        self._newcomer = False

    @property
    def _period(self) -> float:
        return 1 / (self._rate_hz * self._runner.condition.pace)

    def start(self, now: float, late: bool = False) -> None:
        """A node that is `late` first listens for the network's round and decision."""
        self._due = now
        self._newcomer = late
        if late:
            self._listen(self._runner.node.health.limit_rounds)

    def is_due(self, now: float) -> bool:
        """Whether the next round would have ended by now."""
        return self._hurry > 0 or self._due + self._period * (1 - 1e-3) <= now

    def open(self, now: float) -> bool:
        """Begin a round. Returns whether the node takes part in it."""
        self.mind_leap(now)
        self._hurrying = self._hurry > 0
        if self._hurrying:
            self._hurry -= 1
        else:
            self._due += self._period
        self._taking_part = not (self._runner.down or self._runner.listening)
        return self._taking_part

    def keep_step(self, now: float, lead: int) -> None:
        """A neighbour has just begun the round `lead` after this one. Begin rounds when it does."""
        if 0 < lead <= AGREEING_ROUNDS and not self._hurry:
            self._due = min(self._due, now - (lead - 1) * self._period)

    def lateness(self, now: float) -> float:
        """By how many seconds the round that has just been opened is overdue."""
        return 0.0 if self._hurrying else max(now - (self._due - self._period), 0.0)

    def remaining(self, now: float) -> float:
        return 0.0 if self._hurrying else self._due - now

    def close(self, now: float) -> None:
        runner = self._runner
        late = now - self._due >= self._period * (1 + 1e-3)
        if late:
            self.missed_ticks += 1
            self.late_rounds += 1
        if not self._taking_part:
            self._let_pass()
        else:
            runner.finish()
            behind = runner.node.count.follow()
            # A node that is catching up sees its neighbours ahead, and needs no more urging.
            if behind > 0 and not (late or self._hurrying):
                self._hurry = behind
        self.mind_leap(now)

    def _let_pass(self) -> None:
        """Keep up with the neighbours' count through a round that the node sits out."""
        runner = self._runner
        count = self._runner.node.count
        count.round += 1
        behind = count.follow()
        count.round += max(behind, 0)
        if not runner.listening:
            return
        heard = runner.overheard
        self._listen_rounds -= 1
        agrees = heard is not None and abs(heard.round - count.round) <= AGREEING_ROUNDS
        if agrees or self._listen_rounds <= 0:
            runner.listening = False
            if self._newcomer:
                self._newcomer = False
                runner.arrive_late()

    def _listen(self, rounds: int) -> None:
        self._runner.listening = True
        self._runner.overheard = None
        self._listen_rounds = max(self._listen_rounds, rounds) if self._newcomer else rounds

    def mind_leap(self, now: float) -> None:
        """After a leap forward, listen for a moment: the network may have gone on meanwhile."""
        late = (now - self._due) / self._period
        if late > self._made_up:
            self.missed_ticks += min(int(late), WILD_ROUNDS)
            self._due = now
            self._hurry = 0
            self._listen((WITNESSES + 1) * self._runner.node.health.network.period)
        elif late < -self._made_up:
            self._due = now
