"""The two dashboards. Nothing in them depends on the scenario."""

from grafana_foundation_sdk.builders import dashboard
from grafana_foundation_sdk.models import dashboard as models

from dashboards import locate, plants
from dashboards.panels import (
    NODES,
    PLAIN,
    SOURCE,
    Panel,
    by_node,
    figure,
    lines,
    rate,
    timeline,
    with_reference,
)

TRIP = "phimesh_broker_round_trip_seconds"
FIRING = 'ALERTS{alertstate="firing"}'
ACTIVE = "max by (kind) (phimesh_active_faults) > 0"
LATELY = "max by (kind) (max_over_time(phimesh_active_faults[$__interval])) > 0"


def _selector(name: str, metric: str) -> dashboard.QueryVariable:
    variable = dashboard.QueryVariable(name).label(name.capitalize()).datasource(SOURCE)
    variable.query(f"label_values({metric}, {name})").sort(models.VariableSort.NATURAL_ASC)
    # With each refresh, since the page may be opened before the agents have started.
    variable.refresh(models.VariableRefresh.ON_TIME_RANGE_CHANGED)
    return (
        variable.multi(True).include_all(True).current(models.VariableOption(True, "All", "$__all"))
    )


def _board(uid: str, title: str, rows: dict[str, list[Panel]]) -> dashboard.Dashboard:
    board = dashboard.Dashboard(title).uid(f"phimesh-{uid}").tags(["phimesh"])
    board.time("now-2m", "now").refresh("2s").tooltip(models.DashboardCursorSync.CROSSHAIR)
    board.timepicker(dashboard.TimePicker().refresh_intervals(["1s", "2s", "5s", "30s"]))
    link = dashboard.DashboardLink("phimesh").type(models.DashboardLinkType.DASHBOARDS)
    board.link(link.tags(["phimesh"]).keep_time(True).include_vars(True))
    page = dashboard.DashboardLink("Live page").type(models.DashboardLinkType.LINK)
    board.link(page.url("${page:raw}").icon("external link").target_blank(True))
    # The page's port can be set, so the monitor tells its address.
    address = dashboard.QueryVariable("page").datasource(SOURCE)
    address.query("label_values(phimesh_live_page_info, url)").hide(
        models.VariableHide.HIDE_VARIABLE
    )
    board.with_variable(address.refresh(models.VariableRefresh.ON_TIME_RANGE_CHANGED))
    board.with_variable(_selector("node", "phimesh_phi").all_value(".+"))
    ids = iter(range(1, 100))
    for heading, panels in rows.items():
        board.with_row(dashboard.Row(heading).id(next(ids)))
        for panel in panels:
            board.with_panel(panel.id(next(ids)))
    return board


def _error() -> Panel:
    text = "Each node's distance from the target's position, in the scenario's units."
    return lines("Tracking error", text, PLAIN, by_node("phimesh_node_error"))


def _consensus() -> Panel:
    text = "The farthest node from the mean, and each node's distance from its in-neighbours."
    queries = {"network": "phimesh_network_disagreement", **by_node("phimesh_consensus_error")}
    return with_reference(lines("Consensus error", text, PLAIN, queries))


def _phi() -> Panel:
    text = "Each node's weight. The mean is 1 while no weight is lost or on its way."
    mean = "sum(phimesh_network_phi) / (sum(phimesh_node_up) > 0)"
    return with_reference(lines("φ", text, PLAIN, {"mean": mean, **by_node("phimesh_phi")}))


def _liveness() -> Panel:
    text = "Whether the monitor hears each node."
    states = {0: ("down", "red"), 1: ("up", "green")}
    return timeline("Nodes", text, by_node("phimesh_node_up"), states, "no monitor")


def _pace() -> Panel:
    text = "Rounds that each node completes in a second. It should be the scenario's rate_hz."
    return lines("Rounds", text, "hertz", {"{{node}}": rate("phimesh_rounds_total")})


def home() -> dashboard.Dashboard:
    durations = rate("phimesh_round_duration_seconds_bucket")
    tracking = lines(
        "$coordinate",
        "One coordinate of the target, dashed, and of each node's estimate.",
        PLAIN,
        {
            "target": 'phimesh_truth{coordinate=~"$coordinate"}',
            "{{node}}": 'phimesh_decision{node=~"$node", coordinate=~"$coordinate"}',
        },
    )
    with_reference(tracking).span(24).repeat("coordinate").repeat_direction("h").max_per_row(3)
    rows: dict[str, list[Panel]] = {
        "Now": [
            figure("Nodes up", "Nodes that the monitor hears.", PLAIN, "sum(phimesh_node_up)"),
            figure("Round", "The latest round that was scored.", "locale", "phimesh_network_round"),
            figure(
                "Worst error",
                "The farthest node from the target.",
                PLAIN,
                "max(phimesh_node_error)",
            ),
            figure(
                "Total φ",
                "It should settle near the number of nodes up.",
                PLAIN,
                "phimesh_network_phi",
            ),
            figure(
                "Path variation",
                "How far the optimum has moved.",
                PLAIN,
                "phimesh_network_path_variation",
            ),
            figure("Alerts", "Alerts that are firing.", PLAIN, f"count({FIRING}) or vector(0)", 1),
        ],
        "Targets and estimates": [tracking],
        "Position and sensors": locate.panels(),
        "Plant": plants.panels(),
        "Regret and consensus": [
            _error(),
            lines(
                "Regret",
                "The cost of each node's decisions above that of the optimum, summed over rounds.",
                PLAIN,
                by_node("phimesh_regret"),
            ),
            lines(
                "Average regret",
                "Regret per round since the agent started. It levels off under a constant step.",
                PLAIN,
                by_node("phimesh_average_regret"),
            ),
            _consensus(),
            _phi(),
            lines(
                "Violation",
                "How far the worst of the limits that the nodes share is exceeded.",
                PLAIN,
                {
                    "latest round": "phimesh_network_violation",
                    "average": "phimesh_network_average_violation",
                },
            ).no_value("No shared limits"),
        ],
        "Node health": [
            _liveness(),
            _pace(),
            lines(
                "Round duration",
                "The 99th percentile of the time from one round to the next.",
                "s",
                {"{{node}}": f"histogram_quantile(0.99, {durations})"},
            ),
            lines(
                "Missed ticks",
                "Ticks that came a whole round late. Many mean that the machine is too busy.",
                "hertz",
                {"{{node}}": rate("phimesh_missed_ticks_total")},
            ),
            lines(
                "Traffic",
                "State messages that each node sends.",
                "Bps",
                {"{{node}}": rate("phimesh_message_bytes_total", 'outcome="sent"')},
            ),
            lines(
                "Memory",
                "Each agent's resident memory.",
                "bytes",
                by_node("process_resident_memory_bytes"),
            ),
        ],
    }
    # Each coordinate gets a panel, and a browser cannot draw hundreds.
    coordinates = _selector("coordinate", "phimesh_decision").regex("/^x(?:[1-9]|1[0-2])$/")
    return _board("home", "phimesh", rows).with_variable(coordinates)


def faults() -> dashboard.Dashboard:
    def messages(outcomes: str) -> str:
        counted = rate("phimesh_messages_total", f'outcome=~"{outcomes}"')
        return f"sum by (node) ({counted})"

    rows: dict[str, list[Panel]] = {
        "Faults": [
            timeline(
                "Active faults",
                "Scheduled and injected faults, by kind.",
                {"{{kind}}": f"sgn({ACTIVE})"},
                {1: ("active", "orange")},
                "no faults",
            ),
            _liveness(),
            timeline(
                "Alerts",
                "Prometheus's alerts while they fire.",
                {"{{alertname}} {{node}} {{tag}} {{reason}}": FIRING},
                {1: ("firing", "red")},
                "no alerts",
            ),
        ],
        "Links": [
            lines(
                "Loss",
                "The share of the messages due to each node that were lost.",
                "percentunit",
                {"{{node}}": f"{messages('lost')} / ({messages('lost|accepted')} > 0)"},
            ).min(0),
            lines(
                "Refused messages",
                "Messages that arrived and were dropped, by reason.",
                "mps",
                {"{{reason}}": f"sum by (reason) ({rate('phimesh_refused_messages_total')}) > 0"},
            ).no_value("None refused"),
            lines(
                "Live in-neighbours",
                "The share of each node's in-neighbours that are up and heard.",
                "percentunit",
                {"{{node}}": f"phimesh_live_in_neighbours{NODES} / (phimesh_in_neighbours > 0)"},
            ).min(0),
            _pace(),
            timeline(
                "Broker",
                "Whether each agent is connected to the broker.",
                by_node("phimesh_broker_connected"),
                {0: ("cut off", "red"), 1: ("connected", "green")},
                "no agents",
            ),
            lines(
                "Reconnects",
                "Connections to the broker after each agent's first.",
                PLAIN,
                by_node("phimesh_reconnects_total"),
            ),
            lines(
                "Round trip to the broker",
                "The mean time for each node's own heartbeat to come back.",
                "s",
                {"{{node}}": f"{rate(f'{TRIP}_sum')} / ({rate(f'{TRIP}_count')} > 0)"},
            )
            .min(0)
            .span(24),
        ],
        "Effects": [_error(), _consensus(), _phi()],
    }
    marks = dashboard.AnnotationQuery().name("Faults").datasource(SOURCE).icon_color("orange")
    return _board("faults", "phimesh faults", rows).annotation(marks.expr(LATELY))
