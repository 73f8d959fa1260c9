"""Many nodes and trials at once, as arrays with leading (trial, node) axes.

A batch runs the same methods on the same draws as the nodes do, and adds the shares in the same
order, so it gives the same numbers to the last bit. It covers only what it can reproduce exactly.
"""

from phimesh.lab.sim.batched.batch import Batch
from phimesh.lab.sim.batched.exchange import Diverged
from phimesh.lab.sim.batched.scope import batch_size, can_batch

__all__ = ["Batch", "Diverged", "batch_size", "can_batch"]
