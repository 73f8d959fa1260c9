# For `promtool test rules`. A check with no exp_alerts expects none.
rule_files: [../../../dashboards/prometheus/alerts.yml]
evaluation_interval: 1s
tests:
  - name: one node falls silent, one agent stops answering, and one only blinks
    interval: 1s
    input_series:
      - {series: 'phimesh_node_up{node="1"}', values: 1x9 0x19 1x9}
      - {series: 'up{job="agents", node="2"}', values: 1x9 0x19 1x9}
      - {series: 'phimesh_node_up{node="3"}', values: 1x17 0x2 1x19}
    alert_rule_test:
      - {eval_time: 12s, alertname: NodeDown}
      - eval_time: 20s
        alertname: NodeDown
        exp_alerts:
          - exp_labels: {node: "1"}
            exp_annotations: {summary: "Node 1 is silent, or its agent does not answer."}
          - exp_labels: {node: "2"}
            exp_annotations: {summary: "Node 2 is silent, or its agent does not answer."}
      - {eval_time: 31s, alertname: NodeDown}

  - name: one node stalls, and one restarts its count
    interval: 1s
    input_series:
      - {series: 'phimesh_rounds_total{node="1"}', values: 0+100x9 900x19 1000+100x9}
      - {series: 'phimesh_rounds_total{node="2"}', values: 0+100x19 0+100x19}
    alert_rule_test:
      - {eval_time: 9s, alertname: RoundsStalled}
      - eval_time: 25s
        alertname: RoundsStalled
        exp_alerts:
          - exp_labels: {node: "1"}
            exp_annotations: {summary: "Node 1 answers, but completes no rounds."}
      - {eval_time: 32s, alertname: RoundsStalled}

  - name: phi drains, and then the total is low only because a node is down
    interval: 1s
    input_series:
      - {series: phimesh_network_phi, values: 2x9 0.5x19 1x29}
      - {series: 'phimesh_node_up{node="1"}', values: 1x59}
      - {series: 'phimesh_node_up{node="2"}', values: 1x29 0x29}
    alert_rule_test:
      - {eval_time: 15s, alertname: PhiDraining}
      - eval_time: 25s
        alertname: PhiDraining
        exp_alerts:
          - exp_annotations: {summary: "The live nodes' mean phi is 0.25, and should be 1."}
      - {eval_time: 55s, alertname: PhiDraining}

  - name: the decisions part, and meet again
    interval: 1s
    input_series:
      - {series: phimesh_network_disagreement, values: 0.05x19 2x19 0.05x9}
    alert_rule_test:
      - {eval_time: 25s, alertname: ConsensusLost}
      - eval_time: 35s
        alertname: ConsensusLost
        exp_alerts:
          - exp_annotations: {summary: A node is 2 away from the mean of the decisions.}
      - {eval_time: 41s, alertname: ConsensusLost}

  - name: the monitor stops
    interval: 1s
    input_series:
      - {series: 'up{job="monitor"}', values: 1x9 0x9 1x9}
    alert_rule_test:
      - eval_time: 18s
        alertname: MonitorDown
        exp_alerts:
          - exp_annotations:
              summary: The monitor does not answer, so PhiDraining and ConsensusLost cannot fire.
      - {eval_time: 21s, alertname: MonitorDown}

  - name: a tag and a lone target fall into doubt, and a sensor becomes a suspect
    interval: 1s
    input_series:
      - {series: 'phimesh_network_doubt{tag="cat", reason="ambiguous"}', values: 0x9 1x19 0x9}
      - {series: 'phimesh_network_doubt{reason="poor_fit"}', values: 0x9 1x19 0x9}
      - {series: 'phimesh_network_doubt{tag="cat", reason="outside"}', values: 0x20 1x5 0x12}
      - {series: 'phimesh_node_suspect{node="door"}', values: 0x9 1x19 0x9}
    alert_rule_test:
      - {eval_time: 15s, alertname: EstimateInDoubt}
      - eval_time: 25s
        alertname: EstimateInDoubt
        exp_alerts:
          - exp_labels: {tag: cat, reason: ambiguous}
            exp_annotations: {summary: "The position of cat is in doubt: ambiguous."}
          - exp_labels: {reason: poor_fit}
            exp_annotations: {summary: "The position of the target is in doubt: poor_fit."}
      - eval_time: 25s
        alertname: SensorSuspect
        exp_alerts:
          - exp_labels: {node: door}
            exp_annotations: {summary: "Sensor door looks stuck, moved or wrong."}
      - {eval_time: 31s, alertname: EstimateInDoubt}
      - {eval_time: 31s, alertname: SensorSuspect}

  - name: a sensor dies and is replaced
    interval: 1s
    input_series:
      - {series: 'phimesh_sensor_up{node="door"}', values: 1x9 0x19 1x9}
      - {series: 'phimesh_sensor_up{node="desk"}', values: 1x9 0x2 1x26}
    alert_rule_test:
      - eval_time: 20s
        alertname: SensorDown
        exp_alerts:
          - exp_labels: {node: door}
            exp_annotations:
              summary: Sensor door is offline, or has gone silent. Check its power, and that it reaches the broker.
      - {eval_time: 31s, alertname: SensorDown}

  - name: overload is told once, and is blamed on no tag or sensor
    interval: 1s
    input_series:
      - {series: 'phimesh_node_behind{node="door"}', values: 0x4 1x25 0x30}
      - {series: 'phimesh_node_behind{node="desk"}', values: 0x4 1x5 0x1 1x17 0x30}
      - {series: 'phimesh_network_doubt{tag="cat", reason="behind"}', values: 0x4 1x25 0x30}
      - {series: 'phimesh_network_doubt{tag="cat", reason="too_few_sensors"}', values: 0x4 1x25 0x30}
      - {series: 'phimesh_node_suspect{node="door"}', values: 0x4 1x25 0x30}
    alert_rule_test:
      - eval_time: 25s
        alertname: TrackerBehind
        exp_alerts:
          - exp_annotations:
              summary: >-
                2 of the nodes cannot keep up, so estimates are late.
                Lower rate_hz, follow fewer tags, or give it a faster or less busy machine.
      - {eval_time: 25s, alertname: EstimateInDoubt}
      - {eval_time: 25s, alertname: SensorSuspect}
      - {eval_time: 40s, alertname: TrackerBehind}

  - name: a node of a plant gets no readings, and the settings make no difference
    interval: 1s
    input_series:
      - {series: 'phimesh_node_blind{node="desk"}', values: 1x70 0x9}
      - {series: phimesh_no_effect, values: 1x70 0x9}
    alert_rule_test:
      - {eval_time: 30s, alertname: SettingsHaveNoEffect}
      - eval_time: 65s
        alertname: NodeBlind
        exp_alerts:
          - exp_labels: {node: desk}
            exp_annotations: {summary: "Node desk has no readings, and has stopped probing."}
      - eval_time: 65s
        alertname: SettingsHaveNoEffect
        exp_alerts:
          - exp_annotations: {summary: The settings make no measurable difference to the costs.}
      - {eval_time: 75s, alertname: NodeBlind}
      - {eval_time: 75s, alertname: SettingsHaveNoEffect}

  - name: for a minute a node loses and refuses messages, and its broker is slow
    interval: 1s
    input_series:
      - {series: 'phimesh_messages_total{node="1", outcome="lost"}', values: 0+25x60 1500x40}
      - {series: 'phimesh_messages_total{node="1", outcome="accepted"}', values: 0+75x100}
      - {series: 'phimesh_messages_total{node="2", outcome="lost"}', values: 0+1x100}
      - {series: 'phimesh_messages_total{node="2", outcome="accepted"}', values: 0+99x100}
      - {series: 'phimesh_refused_messages_total{node="1", reason="malformed"}', values: 0+1x60 60x40}
      - {series: 'phimesh_refused_messages_total{node="2", reason="replayed"}', values: 0x30 5x70}
      - {series: 'phimesh_broker_round_trip_seconds_sum{node="1"}', values: 0+2x60 120+0.01x40}
      - {series: 'phimesh_broker_round_trip_seconds_count{node="1"}', values: 0+4x100}
    alert_rule_test:
      - {eval_time: 20s, alertname: MessagesLost}
      - eval_time: 50s
        alertname: MessagesLost
        exp_alerts:
          - exp_labels: {node: "1"}
            exp_annotations: {summary: "Node 1 loses 25% of its messages."}
      - eval_time: 50s
        alertname: MessagesRefused
        exp_alerts:
          - exp_labels: {node: "1", reason: malformed}
            exp_annotations: {summary: "Node 1 keeps refusing messages as malformed."}
      - eval_time: 50s
        alertname: BrokerSlow
        exp_alerts:
          - exp_labels: {node: "1"}
            exp_annotations: {summary: "Node 1 takes 0.5 s to its broker and back."}
      - {eval_time: 80s, alertname: MessagesLost}
      - {eval_time: 80s, alertname: MessagesRefused}
      - {eval_time: 80s, alertname: BrokerSlow}
