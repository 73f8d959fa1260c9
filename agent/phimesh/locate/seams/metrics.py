from phimesh.locate.observe.alerts import alerts
from phimesh.locate.observe.node_metrics import of_agents

__all__ = ["alerts", "of_agents"]
