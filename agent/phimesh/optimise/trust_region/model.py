"""A quadratic model of the cost, in coordinates z in which the probes are the unit vectors."""

import numpy as np

from phimesh.engine.core.arrays import Array, dot

# The weight of the last model's curvature, which decides what the probes leave open.
PRIOR_WEIGHT = 0.01
# One model's curvatures lie within this factor of their median, so no odd value wrecks the metric.
SPREAD = 30.0


def fit(z: Array, rises: Array, prior: float) -> tuple[Array, Array]:
    """The slope and the curvature along each axis, by least squares.

    The probes are ahead along each axis, and then behind. At ±1 they give central differences,
    but Ω may have moved them. An axis on which one has no value counts as steeply curved.
    """
    m = z.shape[1]
    known = np.isfinite(rises)
    z = z[known]
    rises = rises[known]
    weights = 1 / np.maximum(dot(z, z), 1)  # the model is less true farther out
    design = np.hstack([z, z**2 / 2]) * weights[:, None]
    misses = (rises - prior * dot(z, z) / 2) * weights
    ridge = np.repeat([1e-11, PRIOR_WEIGHT**2], m)
    solution = np.linalg.solve(design.T @ design + np.diag(ridge), design.T @ misses)
    slope = solution[:m]
    curvatures = positive(prior + solution[m:], solution[:m])
    return slope, np.where(known[:m] & known[m:], 1, SPREAD) * curvatures


def positive(curvatures: Array, slope: Array) -> Array:
    """Curvatures that a Newton step can use. A cost that bends down is followed, not climbed."""
    sizes = np.abs(curvatures)
    typical = max(float(np.median(sizes)), 1e-6 * float(np.abs(slope).max()), 1e-6 * sizes.max())
    return np.clip(sizes, typical / SPREAD, typical * SPREAD)


def with_secant(curvatures: Array, step: Array, change: Array) -> Array:
    """The Hessian with this diagonal, whose other entries come from the last step.

    They are those of a BFGS update with Powell's damping (Nocedal and Wright, Numerical
    Optimization, procedure 18.2). `change` is what `step` did to the slope.
    """
    hessian = np.diag(curvatures)
    expected = curvatures * step
    before = step @ expected
    found = step @ change
    if not (before > 0 and found > 0):
        return hessian
    if found < 0.2 * before:
        change = expected + (change - expected) * 0.8 * before / (before - found)
    hessian += np.outer(change, change) / (step @ change) - np.outer(expected, expected) / before
    scale = np.sqrt(curvatures / np.diag(hessian))
    rescaled: Array = hessian * np.outer(scale, scale)
    return rescaled
