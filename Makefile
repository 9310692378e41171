PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-versions test-bounds test-browsers lint docs tutorials figures clean

demo: $(VENV)/.has-core
	mkdir -p demo
	$(BIN)/python -W ignore -c "import scanpy; scanpy.datasets.pbmc68k_reduced().write_h5ad('demo/pbmc68k_reduced.h5ad')"
	$(BIN)/scclustval assess demo/pbmc68k_reduced.h5ad --outdir demo --groupby louvain --truth bulk_labels

# The test processes fill the cores, so more threads in each would only wait.
test: $(VENV)/.has-test
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --maxprocesses 4 --dist loadgroup

# What can differ between Pythons and versions of the libraries: storage, the contract and inputs.
COMMAND_TESTS := test_an_audit_finds_the_random_split test_every_format_is_read \
	test_a_seuratdisk_file_runs_to_the_end test_the_output_equals_what_write_h5ad_gives_though_x_is_never_loaded
test-versions: $(VENV)/.has-test
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --maxprocesses 4 --dist loadgroup \
		tests/test_storage.py tests/test_contract.py tests/anndata tests/core tests/expression \
		tests/advice/test_drivers.py tests/cli/test_files.py tests/cli/test_label_files.py \
		$(addprefix tests/cli/test_commands.py::,$(COMMAND_TESTS)) \
		-k "not (own_output or without_being_compiled or empty_tables or the_pipeline_never_leaves \
		or edited_labels_are_kept or threads_and_global or an_interrupt or testing_clusters_leaves)"

# The kernels again, compiled with bounds checks and cached apart from the usual ones.
test-bounds: $(VENV)/.has-test
	NUMBA_BOUNDSCHECK=1 NUMBA_CACHE_DIR=$(VENV)/bounds-cache $(BIN)/pytest -q -n auto --maxprocesses 4 \
		-k "not umap" tests/clustering tests/metrics tests/pp tests/evidence tests/tl/test_assess.py \
		tests/report/test_report.py::test_a_sketch_puts_each_cell_among_its_own_kind

# The report in other browsers than Chromium, one process for each. WebKit needs a display.
BROWSERS ?= firefox webkit
test-browsers: $(VENV)/.has-test
	printf '%s\n' $(BROWSERS) | OPENBLAS_NUM_THREADS=1 xargs -P 2 -I NAME env BROWSERS=NAME \
		xvfb-run -a -s "-screen 0 1400x1000x24" $(BIN)/pytest -q tests/report/test_browser.py tests/report/test_edits.py

docs: $(VENV)/.has-docs
	$(BIN)/sphinx-build -q -W --keep-going docs docs/_build

# Runs the notebooks. NOTEBOOK_FLAGS=--inplace also saves their outputs.
tutorials: $(VENV)/.has-docs
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/jupyter-execute $(NOTEBOOK_FLAGS) tutorials/*.ipynb

# The picture of the report needs Chromium and its driver.
figures: $(VENV)/.has-test
	$(BIN)/python docs/make_figures.py
	$(BIN)/python docs/fill_pages.py

lint: $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	npx --yes @biomejs/biome@2.6.12 ci --error-on-warnings

clean:
	rm -rf $(VENV) demo docs/_build docs/generated docs/jupyter_execute docs/tutorials

$(BIN)/python:
	@$(PYTHON) -c "import sys; sys.exit('scclustval needs Python 3.11 or later: set PYTHON=' if sys.version_info < (3, 11) else 0)"
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet $(CONSTRAINTS:%=--constraint %) --editable ".$(if $(filter core,$*),,[$*])"
	@touch $@
