# Makes this repository a source of apps for Home Assistant OS. The app is config.yaml.
name: phimesh
