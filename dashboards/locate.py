"""The panels about tags and sensors."""

from dashboards.panels import NODES, PLAIN, Panel, by_node, lines, plane, rate, timeline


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
        timeline(
            "Sensors",
            "A sensor is down if it says so, or is silent where it used to hear a tag.",
            by_node("phimesh_sensor_up"),
            {0: ("down", "red"), 1: ("up", "green")},
            "no sensors",
        ).span(12),
        timeline(
            "Keeping up",
            "A node that is behind has too much to do. Lower rate_hz, or follow fewer tags.",
            by_node("phimesh_node_behind"),
            {0: ("keeping up", "green"), 1: ("behind", "red")},
            "no tracker",
        ).span(12),
    ]
