# deploy/release adds rootfs/, with the files of the bridge's own image.
FROM scratch
ARG BUILD_ARCH
ARG BUILD_VERSION
LABEL io.hass.type=addon io.hass.arch=$BUILD_ARCH io.hass.version=$BUILD_VERSION
COPY rootfs/$BUILD_ARCH/ /

# The page lets in only the Supervisor's ingress, which always has this address and sits behind Home Assistant's login.
ENV PATH=/usr/bin \
    SUPERVISOR_ADDRESS=supervisor:80 \
    HVAC2MQTT_CONFIG=/config/hvac2mqtt.toml \
    HVAC2MQTT_DATA_DIR=/data \
    HVAC2MQTT_HTTP__LISTEN=0.0.0.0:8099 \
    HVAC2MQTT_HTTP__TRUSTED_PROXY=172.30.32.2

# It runs as root, who owns the Supervisor's folders. It has no health check, since the Supervisor's watchdog would
# restart it in the middle of a scan, or for a lost port that it reopens by itself.
CMD ["/usr/bin/hvac2mqtt", "addon", "/data/options.json"]
