"""The `information` tracker. docs/tracking.md says how its parts fit together.

`relay` brings every sensor's readings to every node. From there on nothing knows of a network: a
`Tracker` is one central estimator, with a `Track` for each tag and one `Calibration` of the site.

A `Track` holds what is known of its tag, and makes the decisions. The arithmetic is in `filtering`
and `checking`, which take many tracks at once, of one tracker or of several. No track's numbers
depend on which others it is taken with.
"""
