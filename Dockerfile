# The image of the app for Home Assistant OS: agent/Dockerfile, with another start.
ARG PYTHON_IMAGE=python:3.11.13-slim-bookworm
FROM ${PYTHON_IMAGE}
ENV PATH=/opt/phimesh/bin:$PATH PHIMESH_METRICS_HOST=0.0.0.0 \
    PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1 PIP_PYTHON=/opt/phimesh/bin/python
ENTRYPOINT ["phimesh"]
# What a scenario's own Python files import, and the packages that it names,
# separated by spaces.
ARG EXTRA_PACKAGES=""

# Plots, and the broker and event loop of `run`, are large, and no container needs them.
# The brackets let the folder of users' own wheels be absent.
COPY pyproject.toml wheel[s] /source/
RUN python -c "import tomllib; \
needs = tomllib.load(open('/source/pyproject.toml', 'rb'))['project']['dependencies']; \
print(*(n for n in needs if not n.startswith(('matplotlib', 'nats-server', 'uvloop'))), sep='\n')" \
        > /source/needs.txt \
    && python -m venv --without-pip /opt/phimesh \
    && pip install --no-compile --find-links /source -r /source/needs.txt ${EXTRA_PACKAGES}

# The import compiles just the modules in use, which a read-only container would do at each start.
COPY agent/phimesh /source/agent/phimesh
RUN : > /source/README.md \
    && HATCH_BUILD_NO_HOOKS=true pip install --no-compile --no-deps /source \
    && python -c "import phimesh.cli.node, phimesh.cli.monitor, phimesh.cli.fault, \
phimesh.deploy.page.server, phimesh.deploy.testbed.health, numpy.random"

# It runs as root, who owns the /data that the Supervisor gives.
RUN python -c "import phimesh.cli.serve, phimesh.locate.service.app"
ENTRYPOINT ["python", "-m", "phimesh.locate.service.app"]
