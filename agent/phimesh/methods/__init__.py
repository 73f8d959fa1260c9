"""The built-in update rules."""

from phimesh.core.method import Method
from phimesh.methods.baselines import GradientTracking, MirrorDescent, Pseudoconvex
from phimesh.methods.information import Information
from phimesh.methods.paper import Subgradient, ZerothOrder
from phimesh.methods.primal_dual import PrimalDual
from phimesh.methods.trust_region import TrustRegion

METHODS: dict[str, type[Method]] = {
    "zeroth-order": ZerothOrder,
    "trust-region": TrustRegion,
    "subgradient": Subgradient,
    "primal-dual": PrimalDual,
    "information": Information,
    "mirror-descent": MirrorDescent,
    "gradient-tracking": GradientTracking,
    "pseudoconvex": Pseudoconvex,
}
