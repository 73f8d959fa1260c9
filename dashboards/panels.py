"""The kinds of panel that both dashboards are made of."""

from collections.abc import Mapping
from typing import TypeVar

from grafana_foundation_sdk.builders import (
    common,
    dashboard,
    prometheus,
    stat,
    statetimeline,
    xychart,
)
from grafana_foundation_sdk.builders import timeseries as series
from grafana_foundation_sdk.models import common as styles
from grafana_foundation_sdk.models import dashboard as models
from grafana_foundation_sdk.models import prometheus as prometheus_models
from grafana_foundation_sdk.models import xychart as xy

SOURCE = models.DataSourceRef(type_val="prometheus", uid="phimesh-prometheus")
NODES = '{node=~"$node"}'
PLAIN = "none"  # Grafana's unit for a bare number. A decision is in the scenario's own units.

Panel = series.Panel | stat.Panel | statetimeline.Panel | xychart.Panel
AnyPanel = TypeVar("AnyPanel", series.Panel, stat.Panel, statetimeline.Panel)
Queries = Mapping[str, str]
"""PromQL, by the legend of its series."""


def _filled(panel: AnyPanel, title: str, text: str, unit: str, queries: Queries) -> AnyPanel:
    panel.title(title).description(text).unit(unit).datasource(SOURCE)
    for k, (legend, expression) in enumerate(queries.items()):
        query = prometheus.Dataquery().expr(expression).legend_format(legend).datasource(SOURCE)
        query.ref_id(chr(ord("A") + k))
        panel.with_target(query.instant() if isinstance(panel, stat.Panel) else query.range())
    return panel


def _colours(base: str, above: tuple[float, str] | None = None) -> dashboard.ThresholdsConfig:
    steps = [models.Threshold(None, base), *([models.Threshold(*above)] if above else [])]
    return dashboard.ThresholdsConfig().mode(models.ThresholdsMode.ABSOLUTE).steps(steps)


def _tooltip(mode: styles.TooltipDisplayMode) -> common.VizTooltipOptions:
    return common.VizTooltipOptions().mode(mode).sort(styles.SortOrder.NONE)


def _legend(shown: bool) -> common.VizLegendOptions:
    legend = common.VizLegendOptions().show_legend(shown).placement(styles.LegendPlacement.BOTTOM)
    return legend.display_mode(styles.LegendDisplayMode.LIST)


def figure(title: str, text: str, unit: str, query: str, bad_from: int = 0) -> stat.Panel:
    """One number, as it is now."""
    panel = _filled(stat.Panel(), title, text, unit, {title: query}).span(4).height(3)
    panel.reduce_options(common.ReduceDataOptions().calcs(["lastNotNull"]))
    panel.thresholds(_colours("green", (bad_from, "red")) if bad_from else _colours("text"))
    return panel.graph_mode(styles.BigValueGraphMode.NONE)


def lines(title: str, text: str, unit: str, queries: Queries) -> series.Panel:
    panel = _filled(series.Panel(), title, text, unit, queries).span(8).height(7)
    panel.show_points(styles.VisibilityMode.NEVER).legend(_legend(True))
    return panel.tooltip(_tooltip(styles.TooltipDisplayMode.MULTI))


def with_reference(panel: series.Panel) -> series.Panel:
    """Draw the first query as what the others should follow."""
    looks = {
        "color": {"mode": "fixed", "fixedColor": "text"},
        "custom.lineWidth": 3,
        "custom.lineStyle": {"fill": "dash", "dash": [10, 10]},
    }
    return panel.override_by_query("A", [models.DynamicConfigValue(*x) for x in looks.items()])


def _labelled(query: str, label: str, value: str) -> str:
    return f'label_replace({query}, "{label}", "{value}", "", "")'


def timeline(
    title: str, text: str, queries: Queries, states: Mapping[int, tuple[str, str]], empty: str
) -> statetimeline.Panel:
    """`states` gives the word and the colour of each value.

    With no series this panel shows an error, so a row called `empty` stands in while there is none.
    """
    ((legend, query),) = queries.items()
    stand_in = _labelled("vector(-1)", legend[2 : legend.index("}")], empty)
    queries = {legend: f"({query}) or on() {stand_in}"}
    states = {**states, -1: (empty, "#00000000")}  # Grafana draws "transparent" as black here
    panel = _filled(statetimeline.Panel(), title, text, PLAIN, queries).span(8).height(7)
    words = {str(k): models.ValueMappingResult(*state) for k, state in states.items()}
    panel.mappings([models.ValueMap(words)]).merge_values(True).fill_opacity(70)
    panel.color_scheme(dashboard.FieldColor().mode(models.FieldColorModeId.FIXED))
    panel.show_value(styles.VisibilityMode.NEVER).legend(_legend(False))
    return panel.tooltip(_tooltip(styles.TooltipDisplayMode.SINGLE))


def plane(title: str, text: str, metrics: Mapping[str, str]) -> xychart.Panel:
    """Points from metrics with the label `axis`, by the name of their series. `$1` is the tag.

    With no series this panel shows an error too, so where the first metric is absent, a point at
    the origin says so.
    """
    panel = xychart.Panel().title(title).description(text).unit(PLAIN).datasource(SOURCE)
    first = next(iter(metrics.values()))
    stand_in = _labelled(f"0 * absent({first} @ end())", "series", "no position to show")
    for ref_id, axis in (("A", "x"), ("B", "y")):
        named = " or ".join(
            f'label_replace({metric}{{axis="{axis}"}}, "series", "{name}", "tag", "(.*)")'
            for name, metric in metrics.items()
        )
        query = prometheus.Dataquery().expr(f"max by (series, node) ({named}) or on() {stand_in}")
        query.format(prometheus_models.PromQueryFormat.TABLE).range().ref_id(ref_id)
        panel.with_target(query.datasource(SOURCE))
    # One table of x and y, cut into a frame for each series. The chart takes its first two numbers.
    steps = {
        "merge": {},
        "organize": {"renameByName": {"Value #A": "x", "Value #B": "y"}},
        "partitionByValues": {"fields": ["series"]},
    }
    panel.transformations([models.DataTransformerConfig(k, options=v) for k, v in steps.items()])
    panel.mapping(xy.SeriesMapping.AUTO).series([xychart.XYSeriesConfig()])
    panel.show(xy.XYShowMode.POINTS).legend(_legend(True))
    return panel.tooltip(_tooltip(styles.TooltipDisplayMode.SINGLE))


def by_node(metric: str) -> Queries:
    return {"{{node}}": metric + NODES}


def rate(counter: str, labels: str = "") -> str:
    return f'rate({counter}{{node=~"$node"{labels and ", "}{labels}}}[$__rate_interval])'
