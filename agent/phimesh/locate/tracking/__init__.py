"""The `information` tracker. docs/tracking.md says how its parts fit together.

`relay` brings every sensor's readings to every node. From there on nothing knows of a network: a
`Tracker` is one central estimator, with a `Track` for each tag and one `Calibration` of the site.
"""
