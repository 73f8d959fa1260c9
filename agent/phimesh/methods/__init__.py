"""The built-in update rules. An agent's memory is tight, so it loads only its own."""

from importlib import import_module

from phimesh.core.method import Method

METHODS = {
    "zeroth-order": ("paper", "ZerothOrder"),
    "trust-region": ("trust_region", "TrustRegion"),
    "subgradient": ("paper", "Subgradient"),
    "primal-dual": ("primal_dual", "PrimalDual"),
    "information": ("information", "Information"),
    "mirror-descent": ("baselines", "MirrorDescent"),
    "gradient-tracking": ("baselines", "GradientTracking"),
    "pseudoconvex": ("baselines", "Pseudoconvex"),
}


def load_method(name: str) -> type[Method]:
    module, own_name = METHODS[name]
    method: type[Method] = getattr(import_module(f"phimesh.methods.{module}"), own_name)
    return method
