# A worker for the engines python and xdevs-py. From the root of the checkout, after the broker's image:
#
#     podman build --file deploy/worker.Containerfile --tag devsbridge-worker-python:0.1.0 .
#
# The image holds xDEVS, which is under the GPL-3.0.

ARG BROKER_IMAGE=devsbridge:0.1.0
FROM ${BROKER_IMAGE} AS broker

FROM rust:1.95.0-bookworm AS rust

# The SDK's extension module needs Rust, and the C compiler that the slim image lacks.
FROM python:3.11.13-bookworm AS build
COPY --from=rust /usr/local/cargo /usr/local/cargo
COPY --from=rust /usr/local/rustup /usr/local/rustup
ENV CARGO_HOME=/usr/local/cargo RUSTUP_HOME=/usr/local/rustup PATH=/usr/local/cargo/bin:$PATH
WORKDIR /source
COPY . .
# The worker itself is the compiled program, which starts faster than the script that pip installs.
RUN python -m venv /opt/venv \
    && MATURIN_PEP517_ARGS="--profile dist" /opt/venv/bin/pip install --no-cache-dir \
        ./sdk/python ./adapters/xdevs-py cloudpickle==3.1.3 grpcio==1.86.1 protobuf==5.29.6 \
    && rm /opt/venv/bin/devsbridge

FROM python:3.11.13-slim-bookworm
RUN useradd --uid 10001 --user-group --no-create-home --home-dir /tmp devsbridge
COPY LICENSE-APACHE LICENSE-MIT /usr/share/doc/devsbridge/
COPY --from=broker /usr/local/bin/devsbridge /usr/local/bin/
COPY --from=build /opt/venv /opt/venv
ENV PATH=/opt/venv/bin:$PATH
# A number, since Kubernetes cannot check runAsNonRoot against a name.
USER 10001:10001
WORKDIR /tmp
ENTRYPOINT ["devsbridge"]
CMD ["worker", "--engine", "python"]
