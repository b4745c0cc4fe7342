# From the repository's root: docker build --file deploy/Dockerfile --tag vqstream:0.1.0 .
FROM python:3.11-slim-bookworm AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY console console
COPY operators operators
COPY schemas schemas
COPY streams streams
RUN python -m venv /opt/vqstream \
    && /opt/vqstream/bin/pip install --no-cache-dir --constraint constraints.txt '.[s3]'

FROM python:3.11-slim-bookworm
COPY --from=build /opt/vqstream /opt/vqstream
RUN useradd --uid 10001 --user-group --no-create-home vqstream \
    && install --directory --owner vqstream --group vqstream /var/lib/vqstream
# This user can write compiled kernels neither beside the code nor in a home.
ENV PATH=/opt/vqstream/bin:$PATH \
    NUMBA_CACHE_DIR=/tmp/numba \
    VQSTREAM_LOG_FORMAT=json
USER 10001:10001
WORKDIR /var/lib/vqstream
ENTRYPOINT ["vqstream"]
CMD ["worker", "--config", "/etc/vqstream/chain.toml"]
