"""The constraint sets. A kind is one file, with its keys, and its place in `AnySetKeys`."""

from typing import Annotated, TypeAlias

from pydantic import Field

from phimesh.engine.core.sets.ball import Ball, BallKeys
from phimesh.engine.core.sets.base import Constraint
from phimesh.engine.core.sets.box import Box, BoxKeys
from phimesh.engine.core.sets.l1 import L1Keys
from phimesh.engine.core.sets.projection import ProjectionKeys
from phimesh.engine.core.sets.simplex import SimplexKeys
from phimesh.engine.core.sets.space import SpaceKeys

__all__ = ["AnySetKeys", "Ball", "Box", "Constraint"]

AnySetKeys: TypeAlias = Annotated[
    BoxKeys | BallKeys | SpaceKeys | SimplexKeys | L1Keys | ProjectionKeys,
    Field(discriminator="kind"),
]
