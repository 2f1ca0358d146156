# The active Python serves if it has this checkout and the test tools. Otherwise .venv is set up.
ifndef PYTHON
INSTALLED := $(shell python3 -I -c 'import symhoa, xdist; print(symhoa.__file__)' 2>/dev/null)
ifeq ($(INSTALLED),$(CURDIR)/symhoa/__init__.py)
PYTHON := python3
else
PYTHON := .venv/bin/python
test test-slow generated: .venv/extra-test
lint: .venv/extra-dev
demo: .venv/extra-plot
endif
endif

.DEFAULT_GOAL := test
.PHONY: test test-slow lint demo generated

test:
	"$(PYTHON)" -m pytest -n 2 --dist worksteal

test-slow:
	"$(PYTHON)" -m pytest -n 2 --dist worksteal -m slow

lint:
	"$(PYTHON)" -m ruff check .
	"$(PYTHON)" -m ruff format --check .
	"$(PYTHON)" -m mypy

demo:
	cat symhoa/catalogue/weibull.toml
	"$(PYTHON)" -m symhoa show weibull
	"$(PYTHON)" -m symhoa generate weibull -o build/demo
	"$(PYTHON)" -m symhoa infer build/demo/weibull.py examples/data/bearings.csv -i "quantile(0.1)"

generated:
	"$(PYTHON)" -m symhoa generate symhoa/catalogue/*.toml -o generated

.venv/extra-%: pyproject.toml
	python3 -m venv .venv
	.venv/bin/python -m pip install --quiet --editable ".[$*]"
	touch $@
