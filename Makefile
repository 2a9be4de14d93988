# Each target makes its own virtual environment, so Python 3.11 or later is all that it needs.
PYTHON ?= python3
# More than two cores have, since most tests wait for a daemon or a board half of the time.
WORKERS ?= 4

.PHONY: demo test lint docs benchmarks papers

demo: .venv-demo/ready
	.venv-demo/bin/beamctl demo $(ARGS)

test: .venv-test/ready
	.venv-test/bin/pytest -n $(WORKERS) --dist worksteal $(ARGS)

lint: .venv-lint/ready
	.venv-lint/bin/ruff check .
	.venv-lint/bin/ruff format --check .
	.venv-lint/bin/mypy --platform linux
	.venv-lint/bin/mypy --platform win32 --cache-dir .mypy_cache/win32
	.venv-lint/bin/mypy --platform darwin --cache-dir .mypy_cache/darwin
	.venv-lint/bin/lint-imports

# A broken link or anchor is a warning, and a warning fails. Every page is read afresh, since Sphinx
# does not see that a link of an unchanged page has lost its target.
docs: .venv-docs/ready
	.venv-docs/bin/sphinx-build --quiet --fresh-env --fail-on-warning --conf-dir docs . build/docs
	@echo "The manual is at build/docs/index.html"

benchmarks: .venv-bench/ready
	.venv-bench/bin/python -m benchmarks $(ARGS)

papers: .venv-bench/ready
	.venv-bench/bin/python -m benchmarks papers

EXTRAS_demo := demo,panel
EXTRAS_test := test
EXTRAS_lint := lint,test
EXTRAS_docs := docs
EXTRAS_bench := bench

.PRECIOUS: .venv-%/ready
.venv-%/ready: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "beamctl needs Python 3.11 or later. Try: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet --disable-pip-version-check --editable '.[$(EXTRAS_$*)]'
	@touch $@
