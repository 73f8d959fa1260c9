"""A quadratic model of the cost, in coordinates z in which the probes are the unit vectors."""

import numpy as np

from phimesh.engine.core.arrays import Array, dot

# The weight of the last model's curvature, which decides what the probes leave open.
PRIOR_WEIGHT = 0.01
# One model's curvatures lie within this factor of their median, so no odd value wrecks the metric.
SPREAD = 30.0
# A rise that is this many times the others is a penalty, and stands for no value.
PENALTY = 1e5


def fit(z: Array, rises: Array, prior: float) -> tuple[Array, Array]:
    """The slope and the curvature along each axis, by least squares.

    The probes are ahead along each axis, and then behind. At ±1 they give central differences,
    but Ω may have moved them. One that has no value counts as a rise as great as any that was seen.
    The edge of the cost's domain is then one side of a valley, which the metric learns to follow.
    """
    m = z.shape[1]
    known = rises < least_penalty(rises)
    rises = np.where(known, rises, np.abs(rises[known]).max())
    weights = 1 / np.maximum(dot(z, z), 1)  # the model is less true farther out
    design = np.hstack([z, z**2 / 2]) * weights[:, None]
    misses = (rises - prior * dot(z, z) / 2) * weights
    ridge = np.repeat([1e-11, PRIOR_WEIGHT**2], m)
    solution = np.linalg.solve(design.T @ design + np.diag(ridge), design.T @ misses)
    slope = solution[:m]
    return slope, positive(prior + solution[m:], slope)


def least_penalty(rises: Array) -> float:
    """Among probes ahead and behind. The gentler sides set the measure, as an axis may be steep."""
    gentler = np.abs(rises).reshape(2, -1).min(axis=0)
    steepest = gentler[np.isfinite(gentler)].max(initial=0)
    return float(PENALTY * steepest) if steepest else np.inf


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
