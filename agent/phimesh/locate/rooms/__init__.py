"""Which zone each tag is in. docs/rooms.md says how the parts fit together.

Ranges give the zone from the tracker's position, in `crossings`. Signal strength is too coarse for
that, so `by_signal` weighs the rooms themselves.
"""
