# Both must be of the same Debian release.
ARG BUILD_IMAGE=rust:1.95-bookworm
ARG RUNTIME_IMAGE=debian:bookworm-slim

FROM ${BUILD_IMAGE} AS build
WORKDIR /source
COPY . .
RUN cargo build --locked --release --bin rightsd

FROM ${RUNTIME_IMAGE}
COPY deploy/requirements.txt /opt/rightsd/
# Debian's packages are not pinned, so that each build has their security updates.
# hadolint ignore=DL3008
RUN apt-get update \
 && apt-get install --yes --no-install-recommends \
      ca-certificates curl python3-venv libpango-1.0-0 libpangoft2-1.0-0 libharfbuzz-subset0 \
      fontconfig fonts-noto-core fonts-noto-mono fonts-noto-cjk fonts-symbola \
 && rm -rf /var/lib/apt/lists/* \
 && python3 -m venv /opt/rightsd/venv \
 && /opt/rightsd/venv/bin/pip install --no-cache-dir --requirement /opt/rightsd/requirements.txt \
 && useradd --uid 10001 --user-group --create-home --home-dir /var/lib/rightsd rightsd
COPY --from=build /source/target/release/rightsd /usr/local/bin/

USER 10001:10001
WORKDIR /var/lib/rightsd
ENV RIGHTSD_RENDERER__PYTHON=/opt/rightsd/venv/bin/python \
    RIGHTSD_API__LISTEN=0.0.0.0:8080 \
    RIGHTSD_OPS__LISTEN=0.0.0.0:9464 \
    XDG_CACHE_HOME=/tmp
EXPOSE 8080 9464
HEALTHCHECK --start-period=30s CMD ["curl", "--fail", "--silent", "--noproxy", "*", "http://127.0.0.1:9464/healthz"]
ENTRYPOINT ["rightsd"]
CMD ["run"]
