# The app for Home Assistant OS, which docs/service.md describes. The Supervisor builds an app from
# its folder alone, so the app's folder is the whole repository.
name: phimesh
version: "0.5.0"
slug: phimesh
description: The room that each phone is in, from ESPresense base stations
arch: [aarch64, amd64]
services: ["mqtt:want"]
map:
  - type: addon_config
ingress: true
panel_icon: mdi:floor-plan
watchdog: "tcp://[HOST]:[PORT:8099]"
tmpfs: true
timeout: 20
options:
  receivers: []
  follow: ["phone:*", "iBeacon:*"]
schema:
  receivers:
    - name: str
      room: str?
  follow: [str]
  broker: str?
  username: str?
  password: password?
