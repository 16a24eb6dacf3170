# The bridge beside Mosquitto. Its settings are in .env and hvac2mqtt.toml in this folder: see docs/install.md.
name: hvac2mqtt

x-bridge: &bridge
  build:
    context: ..
    dockerfile: deploy/Dockerfile
  depends_on: [mosquitto]
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  bridge:
    <<: *bridge
    restart: unless-stopped
    environment:
      HVAC2MQTT_MQTT__URL: mqtt://mosquitto:1883
      HVAC2MQTT_MQTT__USERNAME: hvac
      HVAC2MQTT_MQTT__PASSWORD: ${MQTT_PASSWORD:?put it in .env}
      HVAC2MQTT_HTTP__LISTEN: 0.0.0.0:8099
      HVAC2MQTT_HTTP__PASSWORD: ${PAGE_PASSWORD:-${MQTT_PASSWORD}}
    # A network gateway needs neither SERIAL_PORT nor SERIAL_GROUP.
    devices: ["${SERIAL_PORT:-/dev/null}:${SERIAL_PORT:-/dev/null}"]
    group_add: ["${SERIAL_GROUP:-20}"]
    ports: ["8099:8099"]
    volumes:
      - ./hvac2mqtt.toml:/etc/hvac2mqtt/hvac2mqtt.toml:ro
      - bridge:/data

  mosquitto:
    image: eclipse-mosquitto:2
    restart: unless-stopped
    environment:
      MQTT_PASSWORD: ${MQTT_PASSWORD}
    command:
      - sh
      - -ec
      - |
        rm -f /mosquitto/data/passwords
        mosquitto_passwd -b -c /mosquitto/data/passwords hvac "$$MQTT_PASSWORD"
        chown -R mosquitto:mosquitto /mosquitto/data
        exec mosquitto -c /mosquitto/mosquitto.conf
    ports: ["1883:1883"]
    volumes:
      - ./mosquitto.conf:/mosquitto/mosquitto.conf:ro
      - mosquitto:/mosquitto/data

  home-assistant:
    profiles: [home-assistant]
    image: homeassistant/home-assistant:stable
    restart: unless-stopped
    depends_on: [mosquitto]
    ports: ["8123:8123"]
    volumes: ["home-assistant:/config"]

  node-red:
    profiles: [node-red]
    image: nodered/node-red:latest
    restart: unless-stopped
    depends_on: [mosquitto]
    # Its editor has no password, and runs any code.
    ports: ["127.0.0.1:1880:1880"]
    volumes: ["node-red:/data"]

  demo:
    <<: *bridge
    profiles: [demo]
    command: [demo, --mqtt, "mqtt://hvac:${MQTT_PASSWORD}@mosquitto:1883", --listen, "0.0.0.0:8099"]
    ports: ["127.0.0.1:8100:8099"]

volumes:
  bridge:
  home-assistant:
  mosquitto:
  node-red:
