# The broker, with the command line and the xdevs-rs engine. From the root of the checkout:
#
#     podman build --file deploy/broker.Containerfile --tag devsbridge:0.1.0 .

FROM rust:1.95.0-bookworm AS build
WORKDIR /source
COPY . .
RUN cargo build --profile dist --locked --bin devsbridge --bin devsbridge-xdevs-rs

FROM debian:12.11-slim
RUN useradd --uid 10001 --user-group --no-create-home --home-dir /tmp devsbridge \
    && install --directory --owner devsbridge --group devsbridge --mode 700 /data
COPY LICENSE-APACHE LICENSE-MIT /usr/share/doc/devsbridge/
COPY --from=build /source/target/dist/devsbridge /source/target/dist/devsbridge-xdevs-rs /usr/local/bin/
# A number, since Kubernetes cannot check runAsNonRoot against a name.
USER 10001:10001
ENV DEVSBRIDGE_LISTEN=0.0.0.0:7411 DEVSBRIDGE_DATA=/data
VOLUME /data
EXPOSE 7411
ENTRYPOINT ["devsbridge"]
CMD ["serve"]
