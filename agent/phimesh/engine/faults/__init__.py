"""What goes wrong and when. One seeded implementation serves the simulator and MQTT."""
