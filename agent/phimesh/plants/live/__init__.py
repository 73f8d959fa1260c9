"""Real actuators and sensors, over MQTT."""
