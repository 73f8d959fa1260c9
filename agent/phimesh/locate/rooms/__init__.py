"""Which zone each tag is in. docs/rooms.md says how the parts fit together.

`Rooms` turns each zone's probability into a steady answer. Ranges give that probability from the
tracker's position. Signal strength is too coarse for that, so `stays` and `radio_map` find it.
"""
