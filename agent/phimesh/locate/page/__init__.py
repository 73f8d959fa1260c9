"""The live page's map, tags, zones and sensors."""
