"""The `@site` topics, on which one node speaks for all, and Home Assistant."""
