# From the project's root: docker build --file deploy/Dockerfile --tag hvac2mqtt .

ARG BUILDER=rust:1-bookworm

# Cross-compiles, so that no architecture needs emulation.
FROM --platform=$BUILDPLATFORM $BUILDER AS build
ARG TARGETARCH
WORKDIR /src
COPY . .
RUN --mount=type=cache,target=/usr/local/cargo/registry,sharing=locked \
    --mount=type=cache,target=/src/target,sharing=locked \
    deploy/compile "$TARGETARCH" /rootfs && mkdir -p /volume/data

FROM scratch
LABEL org.opencontainers.image.title=hvac2mqtt \
      org.opencontainers.image.description="A bridge from Modbus air conditioners to MQTT and Home Assistant" \
      org.opencontainers.image.licenses="MIT OR Apache-2.0"
COPY --from=build /rootfs /
COPY --from=build --chown=65532:65532 /volume /
USER 65532:65532
ENV PATH=/usr/bin STATE_DIRECTORY=/data
VOLUME /data
WORKDIR /data
HEALTHCHECK --interval=15s --timeout=5s --start-period=15s CMD ["/usr/bin/hvac2mqtt", "health"]
ENTRYPOINT ["/usr/bin/hvac2mqtt"]
CMD ["run"]
