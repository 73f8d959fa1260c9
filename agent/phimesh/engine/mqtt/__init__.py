"""The connection to a real MQTT broker."""
