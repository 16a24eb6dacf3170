# Laid over compose.yaml, this lets the bridge find a USB adapter that is plugged in again. Docker fixes a `devices`
# mapping when the container starts, so here the container sees all of /dev, and may open USB serial ports.
services:
  bridge:
    devices: !reset []
    device_cgroup_rules:
      - c 188:* rw # ttyUSB
      - c 166:* rw # ttyACM
    volumes:
      - /dev:/dev:ro
