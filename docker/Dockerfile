# From the repository's root: docker build -f docker/Dockerfile -t gridrisk .
ARG BASE=python:3.11.13-slim-bookworm

FROM ${BASE} AS build
RUN python -m venv /opt/gridrisk
WORKDIR /source
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY riskcore riskcore
COPY stream stream
COPY dashboards dashboards
RUN /opt/gridrisk/bin/pip install --no-cache-dir -c constraints.txt .

FROM ${BASE}
# A new volume takes its folder's owner, so these stay writable when mounted.
RUN useradd --uid 10001 --user-group --no-create-home gridrisk \
    && install -d -o 10001 -g 10001 /var/cache/gridrisk /mixin
COPY --from=build /opt/gridrisk /opt/gridrisk
# Numba would otherwise cache beside the code, which is read-only, and compile at every start.
ENV PATH=/opt/gridrisk/bin:$PATH \
    PYTHONUNBUFFERED=1 \
    NUMBA_CACHE_DIR=/var/cache/gridrisk
USER 10001:10001
EXPOSE 6066 6067
HEALTHCHECK --interval=10s --timeout=5s --start-period=120s \
    CMD ["python", "-c", "import urllib.request as r; r.build_opener(r.ProxyHandler({})).open('http://127.0.0.1:6066/healthz', timeout=4)"]
ENTRYPOINT ["gridrisk"]
CMD ["--help"]
