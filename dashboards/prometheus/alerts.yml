# Written by `phimesh compose`.
groups:
- name: phimesh
  rules:
  - alert: NodeDown
    expr: max by (node) (phimesh_node_up == 0 or up{job="agents"} == 0)
    for: "5s"
    annotations:
      summary: Node {{ $labels.node }} is silent, or its agent does not answer.
  - alert: RoundsStalled
    expr: max by (node) (increase(phimesh_rounds_total[5s])) == 0
    for: "5s"
    annotations:
      summary: Node {{ $labels.node }} answers, but completes no rounds.
  - alert: PhiDraining
    expr: sum(phimesh_network_phi) / (sum(phimesh_node_up) > 0) < 0.65
    for: "10s"
    annotations:
      summary: The live nodes' mean phi is {{ $value | printf "%.2g" }}, and should be 1.
  - alert: ConsensusLost
    expr: max(phimesh_network_disagreement) > 0.5
    for: "10s"
    annotations:
      summary: A node is {{ $value | printf "%.2g" }} away from the mean of the decisions.
  - alert: MessagesLost
    expr: sum by (node) (rate(phimesh_messages_total{outcome=~"lost"}[15s])) / (sum by (node) (rate(phimesh_messages_total{outcome=~"lost|accepted"}[15s])) > 0) > 0.1
    for: "30s"
    annotations:
      summary: Node {{ $labels.node }} loses {{ $value | humanizePercentage }} of its messages.
  - alert: MessagesRefused
    expr: sum by (node, reason) (rate(phimesh_refused_messages_total[15s])) > 0
    for: "30s"
    annotations:
      summary: Node {{ $labels.node }} keeps refusing messages as {{ $labels.reason }}.
  - alert: BrokerSlow
    expr: sum by (node) (rate(phimesh_broker_round_trip_seconds_sum[15s])) / (sum by (node) (rate(phimesh_broker_round_trip_seconds_count[15s])) > 0) > 0.25
    for: "30s"
    annotations:
      summary: Node {{ $labels.node }} takes {{ $value | printf "%.2g" }} s to its broker and back.
  - alert: MonitorDown
    expr: max(up{job="monitor"}) == 0
    for: "5s"
    annotations:
      summary: The monitor does not answer, so PhiDraining and ConsensusLost cannot fire.
  - alert: TrackerBehind
    expr: count(max_over_time(phimesh_node_behind[5s]) == 1)
    for: "10s"
    annotations:
      summary: "{{ $value }} of the nodes cannot keep up, so estimates are late. Lower rate_hz, follow fewer tags, or give it a faster or less busy machine."
  - alert: SensorDown
    expr: max by (node) (phimesh_sensor_up) == 0
    for: "5s"
    annotations:
      summary: Sensor {{ $labels.node }} is offline, or has gone silent. Check its power, and that it reaches the broker.
  - alert: EstimateInDoubt
    expr: max by (tag, reason) (phimesh_network_doubt) == 1 unless on() phimesh_node_behind == 1
    for: "10s"
    annotations:
      summary: 'The position of {{ or $labels.tag "the target" }} is in doubt: {{ $labels.reason }}.'
  - alert: SensorSuspect
    expr: max by (node) (phimesh_node_suspect) == 1 unless on() phimesh_node_behind == 1
    for: "10s"
    annotations:
      summary: Sensor {{ $labels.node }} looks stuck, moved or wrong.
  - alert: NodeBlind
    expr: max by (node) (phimesh_node_blind) == 1
    for: "10s"
    annotations:
      summary: Node {{ $labels.node }} has no readings, and has stopped probing.
  - alert: SettingsHaveNoEffect
    expr: max(phimesh_no_effect) == 1
    for: "60s"
    annotations:
      summary: The settings make no measurable difference to the costs.
