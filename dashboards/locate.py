"""The panels about tags and sensors."""

from dashboards.panels import NODES, PLAIN, Panel, lines, plane, rate, timeline


def panels() -> list[Panel]:
    positions = {
        "estimate $1": "phimesh_network_position",
        "truth $1": "phimesh_true_position",
        "sensors": "phimesh_sensor_position",
    }
    outcomes = f"sum by (outcome) ({rate('phimesh_readings_total')}) > 0"
    return [
        plane("Map", "Each tag's estimated and true position, in its first two axes.", positions)
        .span(12)
        .height(10),
        lines(
            "Uncertainty",
            "The standard deviation that the tracker gives each position, along its worst axis.",
            PLAIN,
            {"sd {{tag}}": "max by (tag) (phimesh_network_sd)"},
        )
        .min(0)
        .span(12)
        .height(10)
        .no_value("Only the information method has one"),
        timeline(
            "Doubt",
            "Why a position may be wrong, while at least half of the nodes say so.",
            {"{{reason}} {{tag}}": "max by (tag, reason) (phimesh_network_doubt) > 0"},
            {1: ("in doubt", "orange")},
            "no doubt",
        ),
        lines(
            "Readings",
            "Live readings that arrive each second, by what became of them.",
            "hertz",
            {"{{outcome}}": outcomes},
        )
        .min(0)
        .no_value("No live readings"),
        timeline(
            "Suspects",
            "Sensors that look stuck, moved or wrong.",
            {"{{node}}": f"phimesh_node_suspect{NODES} > 0"},
            {1: ("suspect", "orange")},
            "no suspects",
        ),
    ]
