# Lets Home Assistant take this repository as a source of add-ons. The add-on is in deploy/addon.
name: hvac2mqtt
maintainer: The hvac2mqtt contributors
