"""Rounds a second of DISROPT's subgradient method. Runs under mpiexec, in the peers' environment.

Six agents on a directed ring each hold one row of a least-squares problem with m = 6.
"""

import sys
import time

import numpy as np
from disropt.agents import Agent
from disropt.algorithms import SubgradientMethod
from disropt.constraints.projection_sets import Box
from disropt.functions import QuadraticForm, Variable
from disropt.problems import Problem
from mpi4py import MPI

M = 6


def main(rounds: int, boxed: bool) -> None:
    world = MPI.COMM_WORLD
    before = (world.rank - 1) % world.size
    after = (world.rank + 1) % world.size
    agent = Agent(in_neighbors=[before], out_neighbors=[after], in_weights={before: 0.5})
    row = np.random.default_rng(world.rank).standard_normal((M, 1))
    cost = QuadraticForm(Variable(M), row @ row.T / 2, -row)
    box = Box(np.full((M, 1), -5.0), np.full((M, 1), 5.0)).to_constraints()
    agent.set_problem(Problem(cost, box if boxed else None))
    method = SubgradientMethod(agent, np.zeros((M, 1)))
    world.Barrier()
    started = time.perf_counter()
    method.run(rounds, stepsize=0.05)
    world.Barrier()
    if world.rank == 0:
        print(rounds / (time.perf_counter() - started))


if __name__ == "__main__":
    main(int(sys.argv[1]), sys.argv[2] == "box")
