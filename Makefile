PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint clean

demo: $(VENV)/.has-core
	mkdir -p demo
	$(BIN)/python -c "import scanpy as sc, scclustval as scv; \
	adata = sc.datasets.pbmc68k_reduced(); scv.tl.resolution_stability(adata); \
	by_k = scv.get.table(adata, 'resolution_stability', 'by_k'); \
	print('Stable k:', by_k.query('ecc_mean >= 0.9 and n_runs >= 15')['k'].tolist()); \
	scv.pl.resolution_stability(adata, show=False).figure.savefig('demo/resolution_stability.png')"

test: $(VENV)/.has-test
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist loadgroup

lint: $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

clean:
	rm -rf $(VENV) demo docs/_build docs/generated

$(BIN)/python:
	@$(PYTHON) -c "import sys; sys.exit('scclustval needs Python 3.11 or later: set PYTHON=' if sys.version_info < (3, 11) else 0)"
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".$(if $(filter core,$*),,[$*])"
	@touch $@
