PYTHON ?= python

.PHONY: test lint generated

test:
	$(PYTHON) -m pytest -n 2

lint:
	$(PYTHON) -m ruff check .
	$(PYTHON) -m ruff format --check .
	$(PYTHON) -m mypy

generated:
	$(PYTHON) -m symhoa generate symhoa/catalogue/*.toml -o generated
