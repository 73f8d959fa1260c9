"""The applications, by the names that scenarios use. None is loaded until it is asked for."""

from phimesh.engine.applications import Application

OPTIMISE = Application(
    "phimesh.optimise",
    problems={
        "quartic": "problems.kinds:QUARTIC",
        "targets": "problems.kinds:TARGETS",
        "sparse": "problems.kinds:SPARSE",
        "python": "problems.kinds:PYTHON",
    },
    methods={
        "zeroth-order": "methods.paper:ZerothOrder",
        "trust-region": "trust_region.method:TrustRegion",
        "subgradient": "methods.paper:Subgradient",
        "primal-dual": "methods.primal_dual:PrimalDual",
        "mirror-descent": "methods.baselines:MirrorDescent",
        "gradient-tracking": "methods.baselines:GradientTracking",
        "pseudoconvex": "methods.baselines:Pseudoconvex",
    },
)
LOCATE = Application(
    "phimesh.locate",
    problems={
        "ranges": "sensors.kind:RANGES",
        "rssi": "sensors.kind:RSSI",
        "linear": "sensors.kind:LINEAR",
        "sensors": "sensors.kind:MISFIT",
    },
    methods={"information": "information:Information"},
    tables={"zones": "rooms.keys:ZonesTable"},
    flags=("home_assistant", "site", "web_plan"),
)
PLANTS = Application(
    "phimesh.plants",
    problems={"plant": "kind:PLANT"},
    methods={"extremum-seeking": "seeking.method:ExtremumSeeking"},
)
APPLICATIONS = OPTIMISE, LOCATE, PLANTS
