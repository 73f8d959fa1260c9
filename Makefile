# Each target sets up what it needs in .venv. Only Python 3.11 or newer is required.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := $(BIN)/pytest --numprocesses=logical --maxprocesses=4 --dist=worksteal --ignore=tests/containers
# 0 takes any port that is free.
PHIMESH_WEB_PORT ?= 0
COMPOSE ?= $(shell docker compose version >/dev/null 2>&1 && echo docker compose || echo docker-compose)

.PHONY: run up test test-slow test-long test-containers test-home-assistant lint bench clean

run: $(VENV)/.installed
	$(BIN)/phimesh run --web-port $(PHIMESH_WEB_PORT) $(ARGS)

# In a clone made under umask 077, the containers' users could not read what is mounted.
up:
	chmod -R a+rX broker dashboards
	$(COMPOSE) up --build --detach

test: $(VENV)/.developing
	$(PYTEST) $(ARGS)

test-slow: $(VENV)/.developing
	$(PYTEST) -m slow $(ARGS)

test-long: $(VENV)/.developing
	$(PYTEST) -m long $(ARGS)

test-containers: $(VENV)/.developing
	$(BIN)/pytest tests/containers $(ARGS)

# Home Assistant needs Python 3.14, and an environment of its own.
HOME_ASSISTANT_PYTHON ?= python3.14
test-home-assistant: $(VENV)/.developing $(VENV)/home-assistant/.installed
	PHIMESH_HOME_ASSISTANT_PYTHON=$(abspath $(VENV))/home-assistant/bin/python \
		$(BIN)/pytest -m long tests/locate/home_assistant $(ARGS)

lint: $(VENV)/.developing
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports
	$(BIN)/mypy --strict

bench: $(VENV)/.developing
	$(BIN)/python -m benchmarks.speed $(ARGS)

clean:
	rm -rf $(VENV)

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and \
		"phimesh needs Python 3.11 or newer. Name one, as in: make run PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/home-assistant/.installed: | $(BIN)/pip
	$(HOME_ASSISTANT_PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet homeassistant aiohasupervisor paho-mqtt
	@touch $@

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	@$(BIN)/python -m compileall -q agent
	@touch $@

$(VENV)/.developing: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[dev]'
	@$(BIN)/python -m compileall -q agent
	@touch $@ $(VENV)/.installed
