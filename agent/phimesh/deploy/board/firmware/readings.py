"""The cost of a real sensor: the Huber loss of its latest reading."""

import math

import settings as s

KIND, PLACE, RISE, LEVEL, EXPONENT = s.MODEL


def predict(x):
    """What a perfect sensor would read with its target at x."""
    if KIND == "linear":
        return sum(v * PLACE[k] for k, v in enumerate(x))
    square = sum((v - PLACE[k]) ** 2 for k, v in enumerate(x)) + RISE**2
    if KIND == "ranges":
        return math.sqrt(square)
    return LEVEL - 5 * EXPONENT * math.log(max(square, 0.09)) / math.log(10)


class Readings:
    def __init__(self):
        self.latest = None
        self.age = 0
        self.valid = 0  # the last two in rounds

    def offer(self, reading):
        if not s.LOWEST <= reading <= s.HIGHEST:
            raise ValueError(f"{reading} is outside problem.min and .max")
        usual = min(max(3 * self.age / s.RATE_HZ, 1), 30)  # three times the last gap, in seconds
        self.latest = reading
        self.age = 0
        self.valid = (s.STALE or usual) * s.RATE_HZ

    def cost(self, t, x):
        if self.latest is None or self.age > self.valid:
            return 0.0
        misfit = abs(predict(x) - self.latest)
        capped = min(misfit, s.HUBER)
        return capped * (misfit - capped / 2)
