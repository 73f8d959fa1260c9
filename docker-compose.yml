# Written by `phimesh compose`.
x-logging: &logging
  driver: json-file
  options:
    max-size: "2m"
    max-file: "3"
x-agent: &agent
  build:
    context: "."
    dockerfile: agent/Dockerfile
    args:
      PYTHON_IMAGE: "${PHIMESH_PYTHON_IMAGE:-python:3.11.13-slim-bookworm}"
      EXTRA_PACKAGES: "${PHIMESH_EXTRA_PACKAGES:-}"
  depends_on: [broker]
  init: true
  read_only: true
  tmpfs: ["/tmp"]
  environment:
    PHIMESH_BROKER: mqtt://broker:1883
    PHIMESH_METRICS_PORT: "9100"
  healthcheck:
    test: [CMD, python, "-m", phimesh.deploy.testbed.health]
    interval: "20s"
    timeout: "10s"
    retries: 3
    start_period: "60s"
  restart: unless-stopped
  logging: *logging
  cap_drop: [ALL]
services:
  broker:
    image: "${PHIMESH_MOSQUITTO_IMAGE:-eclipse-mosquitto:2.0.22}"
    user: "1883:1883"
    ports: ["127.0.0.1:${PHIMESH_BROKER_PORT:-1883}:1883"]
    volumes: ['./broker:/mosquitto/config:ro,z']
    tmpfs: ["/mosquitto/data", "/mosquitto/log"]
    healthcheck:
      test: [CMD, mosquitto_sub, "-h", "127.0.0.1", "-t", health, "-E"]
      interval: "20s"
      timeout: "10s"
      retries: 3
      start_period: "60s"
    restart: unless-stopped
    logging: *logging
    cap_drop: [ALL]
  agent-1:
    <<: *agent
    command: [node, testbed, --id=1]
  agent-2:
    <<: *agent
    command: [node, testbed, --id=2]
  agent-3:
    <<: *agent
    command: [node, testbed, --id=3]
  agent-4:
    <<: *agent
    command: [node, testbed, --id=4]
  agent-5:
    <<: *agent
    command: [node, testbed, --id=5]
  agent-6:
    <<: *agent
    command: [node, testbed, --id=6]
  monitor:
    <<: *agent
    command:
    - monitor
    - testbed
    - --web-port=8080
    - --web-host=0.0.0.0
    - --web-url=http://localhost:${PHIMESH_WEB_PORT:-8080}
    - --grafana-url=http://localhost:${PHIMESH_GRAFANA_PORT:-3000}
    - --web-no-token
    ports: ["127.0.0.1:${PHIMESH_WEB_PORT:-8080}:8080"]
  prometheus:
    image: "${PHIMESH_PROMETHEUS_IMAGE:-prom/prometheus:v2.53.5}"
    command:
    - --config.file=/etc/prometheus/prometheus.yml
    - --storage.tsdb.path=/prometheus
    - --storage.tsdb.retention.time=2d
    - --storage.tsdb.retention.size=1GB
    ports: ["127.0.0.1:${PHIMESH_PROMETHEUS_PORT:-9090}:9090"]
    volumes: ['./dashboards/prometheus:/etc/prometheus:ro,z', 'prometheus:/prometheus']
    healthcheck:
      test: [CMD, wget, "-q", "-Y", 'off', "-O", "/dev/null", 'http://127.0.0.1:9090/-/ready']
      interval: "20s"
      timeout: "10s"
      retries: 3
      start_period: "60s"
    restart: unless-stopped
    logging: *logging
    cap_drop: [ALL]
  grafana:
    image: "${PHIMESH_GRAFANA_IMAGE:-grafana/grafana:11.6.5}"
    depends_on: [prometheus]
    ports: ["127.0.0.1:${PHIMESH_GRAFANA_PORT:-3000}:3000"]
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: 'true'
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_SECURITY_ADMIN_PASSWORD: "${PHIMESH_GRAFANA_PASSWORD:-admin}"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: "/etc/grafana/dashboards/home.json"
      GF_DASHBOARDS_MIN_REFRESH_INTERVAL: "1s"
      GF_LOG_LEVEL: warn
      GF_ANALYTICS_REPORTING_ENABLED: 'false'
      GF_ANALYTICS_CHECK_FOR_UPDATES: 'false'
      GF_ANALYTICS_CHECK_FOR_PLUGIN_UPDATES: 'false'
      GF_PLUGINS_PREINSTALL_DISABLED: 'true'
      GF_PLUGINS_PUBLIC_KEY_RETRIEVAL_DISABLED: 'true'
    volumes:
    - ./dashboards/grafana/datasources:/etc/grafana/provisioning/datasources:ro,z
    - ./dashboards/grafana/providers:/etc/grafana/provisioning/dashboards:ro,z
    - ./dashboards/grafana/dashboards:/etc/grafana/dashboards:ro,z
    - grafana:/var/lib/grafana
    healthcheck:
      test: [CMD, wget, "-q", "-Y", 'off', "-O", "/dev/null", 'http://127.0.0.1:3000/api/health']
      interval: "20s"
      timeout: "10s"
      retries: 3
      start_period: "60s"
    restart: unless-stopped
    logging: *logging
    cap_drop: [ALL]
volumes:
  prometheus: {}
  grafana: {}
