"""The truth for one block of each trial, found once where the trials share it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from phimesh.engine.core.arrays import Array
from phimesh.engine.problem.base import Problem, Truth
from phimesh.lab.results.rows import Block


def truths(problems: Sequence[Problem], blocks: Sequence[Block]) -> list[Truth]:
    """Each `excess` holds for its own block's decisions alone."""
    if problems[0].seeded:
        return [
            p.truth(block.rounds, block.live) for p, block in zip(problems, blocks, strict=True)
        ]
    truth = problems[0].truth(blocks[0].rounds, blocks[0].live)  # nodes crash alike in all trials
    if truth.excess is None:
        return [truth] * len(blocks)

    def knowing(excess: Array) -> Truth:
        return replace(truth, excess=lambda x: excess)

    together = truth.excess(np.concatenate([block.x for block in blocks], axis=1))
    return [knowing(part) for part in np.split(together, len(blocks), axis=1)]
