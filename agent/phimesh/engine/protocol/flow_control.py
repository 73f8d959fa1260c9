"""Flow control for a launcher. Agents that run by themselves have no limit."""

import asyncio
import math


class RoundLimit:
    """Holds nodes at a round: to start them together, or while their rows are being written."""

    def __init__(self, limit: float = math.inf) -> None:
        self.limit = limit
        self._moved = asyncio.Event()

    def move(self, limit: float) -> None:
        self.limit = limit
        self._moved.set()
        self._moved = asyncio.Event()

    async def admit(self, t: int) -> None:
        while t >= self.limit:
            await self._moved.wait()
