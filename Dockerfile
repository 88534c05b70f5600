# docker build -t goalbayes .
# docker run --rm --init --user "$(id -u):$(id -g)" -v "$PWD:/data" goalbayes run cpu_cooling.yaml
#
# The base image finds DOLFINx through PYTHONPATH and its Python through PATH: replace neither.
FROM dolfinx/dolfinx:v0.11.0

WORKDIR /opt/goalbayes
COPY pyproject.toml README.md LICENSE ./
COPY goalbayes goalbayes
# Without the fenics extra, and with the image's stack pinned, so that pip cannot replace it.
RUN python3 -m pip list --format=freeze \
        | grep -iE '^(numpy|scipy|cffi|h5py|mpi4py|petsc4py|slepc4py|fenics[-_].*)==' > stack.txt \
    && python3 -m pip install --no-cache-dir --constraint stack.txt .

# The base image's PYTHONPATH ends in a colon. Python reads that empty entry as the working folder,
# and would import any module lying beside the config. This fills it with a folder that is not there.
ENV PYTHONPATH=${PYTHONPATH}/opt/goalbayes/nothing

# Any uid may run this, so caches go where everyone can write.
ENV HOME=/tmp
RUN install -d -m 1777 /data
USER 1000:1000
WORKDIR /data

# Fail now, not in a queue, if the stack is unfit, h5py's HDF5 clashes with DOLFINx's, or a
# module in the working folder is imported.
RUN trial=$(mktemp -d) && cd "$trial" && export HOME="$trial" TMPDIR="$trial" \
    && echo 'raise SystemExit("imported from the working folder")' > numpy.py \
    && goalbayes init && mpirun -n 2 goalbayes run cpu_cooling.yaml \
    && cd / && rm -r "$trial"

ENTRYPOINT ["goalbayes"]
CMD ["--help"]
