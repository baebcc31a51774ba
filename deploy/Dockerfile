# One image for the scheduler, the workers and the client. From the repository's root:
#   docker build -f deploy/Dockerfile -t psa-dist:0.1.0 .
# BASE needs Python 3.11 or later, with venv.
ARG BASE=python:3.12-slim

FROM ${BASE} AS build
ARG PIP_NO_INDEX=false
ARG PIP_FIND_LINKS=
COPY pyproject.toml README.md /source/
COPY psa_dist /source/psa_dist
RUN python3 -m venv /opt/psa-dist && /opt/psa-dist/bin/pip install --no-cache-dir "/source[s3]"

FROM ${BASE}
COPY --from=build /opt/psa-dist /opt/psa-dist
COPY deploy/dask.yaml /etc/dask/
RUN useradd --uid 1000 --create-home psa
# The kernels are compiled for the node's processor on first use. /tmp may be all that is writable.
ENV PATH=/opt/psa-dist/bin:$PATH \
    NUMBA_CACHE_DIR=/tmp/numba
USER 1000:1000
WORKDIR /home/psa
CMD ["psa-dist", "--help"]
