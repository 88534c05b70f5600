# docker build -t goalbayes .
# docker run --rm --init --user "$(id -u):$(id -g)" -v "$PWD:/data" goalbayes run cpu_cooling.yaml
#
# scripts/check_container builds this image and runs the examples in it.

# Any Debian with Python 3.12 or newer will do.
ARG BASE=debian:13-slim
FROM ${BASE}

# The compiler stays, since the forms and the Cholesky kernels are compiled on first use.
RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install --yes --no-install-recommends \
        gcc libc6-dev python3-dev python3-venv \
    && rm -rf /var/lib/apt/lists/* /var/cache/apt/archives/*.deb \
    && python3 -m venv /opt/venv
ENV PATH=/opt/venv/bin:$PATH

# The dependencies have a layer of their own, so that a change to the source does not renew it.
# Behind a proxy that signs its own certificates, mount them for the build and name them in PIP_CERT.
ARG PIP_CERT
WORKDIR /opt/goalbayes
COPY pyproject.toml constraints.txt ./
RUN python -c 'import tomllib; project = tomllib.load(open("pyproject.toml", "rb"))["project"]; \
print(*project["dependencies"], *project["optional-dependencies"]["fenics"], sep="\n")' > needed.txt \
    && pip install --no-cache-dir --constraint constraints.txt --requirement needed.txt setuptools

# Any uid may run this, so caches go where everyone can write.
ENV HOME=/tmp
RUN install -d -m 1777 /data
WORKDIR /data
ENTRYPOINT ["goalbayes"]
CMD ["--help"]

COPY . /opt/goalbayes
RUN cd /opt/goalbayes \
    && pip install --quiet --no-cache-dir --no-index --no-build-isolation '.[fenics]' \
    && rm -r build
USER 1000:1000
