"""The compose testbed of a scenario: agents, a broker, the monitor, Prometheus and Grafana."""
