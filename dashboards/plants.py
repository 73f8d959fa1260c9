"""The panels about a plant."""

from dashboards.panels import NODES, PLAIN, Panel, by_node, lines, timeline


def panels() -> list[Panel]:
    return [
        lines(
            "Measured total",
            "The sum of the costs that the nodes measured, probing and noise included.",
            PLAIN,
            {"total": "phimesh_measured_total"},
        )
        .span(12)
        .no_value("Only a plant has one"),
        lines(
            "Applied settings",
            "What each actuator was last given. That of a node that is down is safe.",
            PLAIN,
            {"x{{setting}}, node {{node}}": f"phimesh_applied_setting{NODES}"},
        )
        .span(12)
        .no_value("Only a plant has them"),
        lines(
            "Measured costs",
            "The cost that each node last measured.",
            PLAIN,
            by_node("phimesh_measured_cost"),
        )
        .span(12)
        .no_value("Only a plant has them"),
        timeline(
            "No readings",
            "Nodes whose readings have stopped, and which therefore hold their settings.",
            {"{{node}}": f"phimesh_node_blind{NODES} > 0"},
            {1: ("no readings", "red")},
            "none",
        ).span(12),
    ]
