# `make PYTHON=/path/to/python3.12 ...` chooses the interpreter; `make VENV=/elsewhere ...` moves the environment.
VENV ?= .venv

.PHONY: demo test docs install

demo:
	@PYTHON="$(PYTHON)" sh scripts/install.sh "$(VENV)" dolfinx
	"$(VENV)/bin/mevi" demo brain -o results/brain

test: install
	"$(VENV)/bin/ruff" check .
	"$(VENV)/bin/ruff" format --check .
	"$(VENV)/bin/mypy"
	PATH="$$(cd "$(VENV)/bin" && pwd):$$PATH" "$(VENV)/bin/pytest" -n 2 --dist worksteal

docs:
	@PYTHON="$(PYTHON)" sh scripts/install.sh "$(VENV)" docs
	"$(VENV)/bin/mkdocs" build

install:
	@PYTHON="$(PYTHON)" sh scripts/install.sh "$(VENV)" dolfinx svi dev docs
