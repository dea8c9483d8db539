# podman build -t streamfc .
# docs/operations.md says how to run it.
FROM python:3.11-slim

WORKDIR /src
COPY pyproject.toml constraints.txt README.md ./
COPY streamfc streamfc
RUN python -m venv /opt/streamfc
RUN /opt/streamfc/bin/pip install --no-cache-dir -c constraints.txt ".[arrow,kafka,mqtt]"

RUN /opt/streamfc/bin/streamfc compile
# Kernels suit any processor of the builder's level. On another level, the first start compiles them into the volume.
ENV NUMBA_CACHE_DIR=/var/lib/streamfc/kernels

COPY config/container.toml /etc/streamfc/streamfc.toml
RUN install -d -o 10001 -g 10001 /var/lib/streamfc
VOLUME /var/lib/streamfc
WORKDIR /var/lib/streamfc
USER 10001:10001
EXPOSE 5555 5556 5557 8555
ENTRYPOINT ["/opt/streamfc/bin/streamfc"]
CMD ["run", "--config", "/etc/streamfc/streamfc.toml"]
