# Each target installs what it needs into a virtual environment of its own under .venv/.
# They share one wheel, so the kernels are compiled once. ARGS goes to pytest or to the benchmark.

PYTHON ?= python3
BASE ?= main~1
SOURCES := pyproject.toml meson.build $(shell find src -type f -not -name '*.pyc')
KERNEL_TESTS := views smoothing hard sweeps sequential search forecast paths gaps storage awkward_series \
	digits quantiles filters shortcuts ensemble recipe_kernels knots blend direct \
	forest effect_kernels counts pooling_arithmetic preparing_kernels events
TOOLS := $(CURDIR)/.venv/tools/bin
ONE_THREAD := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1

# uv compiles no bytecode, so without a cache every process would compile all that it imports.
unexport PYTHONDONTWRITEBYTECODE
export PYTHONPYCACHEPREFIX := $(CURDIR)/.venv/pycache

WANTS_demo := --extra plot --extra pandas
WANTS_test := --extra test
WANTS_lint := --extra lint --extra plot
WANTS_docs := --extra docs
WANTS_bench := --extra bench
WANTS_pandas3 := --extra plot --extra pandas 'pandas>=3' polars pyarrow pytest hypothesis
WANTS_engines := --extra pandas 'statsforecast>=2.1' 'fugue[spark,ray]' \
	'dask[dataframe,distributed]' pytest hypothesis
WANTS_sanitize := pandas pytest hypothesis
BUILD_sanitized := -Csetup-args=-Db_sanitize=address,undefined -Csetup-args=-Db_lundef=false \
	-Csetup-args=-Doptimization=1 -Csetup-args=-Ddebug=true

.PHONY: demo test test-pandas3 test-engines lint sanitize package platforms docs paper accuracy \
	leaderboard ablation bench bench-check compare indices forgetting
.SECONDARY:

demo: .venv/demo/installed
	@.venv/demo/bin/python examples/demo.py build/forecast.png

test: .venv/test/installed
	$(ONE_THREAD) .venv/test/bin/python -m pytest -n auto --dist worksteal $(ARGS)

# statsforecast holds the main test environment to pandas 2.
test-pandas3: .venv/pandas3/installed
	.venv/pandas3/bin/python -m pytest tests/test_inputs.py tests/test_dates*.py tests/test_grids.py \
		tests/test_plots.py tests/test_tables.py tests/test_many_series.py \
		tests/test_many_tables.py tests/test_totals.py

test-engines: .venv/engines/installed
	@"$${JAVA_HOME:+$$JAVA_HOME/bin/}java" -version >/dev/null 2>&1 || { echo \
		'Spark needs Java 17; install it, as with apt-get install openjdk-17-jre-headless'; exit 1; }
	.venv/engines/bin/python -m pytest tests/engines.py $(ARGS)

# cython-lint looks for pycodestyle on the PATH.
lint: .venv/lint/created
	.venv/lint/bin/ruff check .
	.venv/lint/bin/ruff format --check .
	PATH="$(CURDIR)/.venv/lint/bin:$$PATH" cython-lint src/softbct/_ext/*.pyx src/softbct/_ext/*/*.pxi
	.venv/lint/bin/mypy
	PYTHONPATH=src .venv/lint/bin/lint-imports --no-cache

# The interpreter itself is not built with the sanitizers, so its leaks at exit are not checked.
sanitize: .venv/sanitize/installed
	LD_PRELOAD="$$($(CC) -print-file-name=libasan.so) $$($(CC) -print-file-name=libstdc++.so.6)" \
	ASAN_OPTIONS=detect_leaks=0 UBSAN_OPTIONS=halt_on_error=1:print_stacktrace=1 \
	PYTHONMALLOC=malloc SOFTBCT_EXAMPLES=15 \
	.venv/sanitize/bin/python -m pytest --capture=sys -k 'not million' $(KERNEL_TESTS:%=tests/test_%.py)

package:
	PYTHON=$(PYTHON) bash .ci/package

platforms: .venv/wheels/release/built
	bash .ci/platforms $(ARGS)

# mkdocstrings looks for ruff on the PATH, to lay out signatures.
docs: .venv/docs/installed
	PATH="$(CURDIR)/.venv/docs/bin:$$PATH" mkdocs $(or $(ARGS),build)

paper: .venv/demo/installed
	@.venv/demo/bin/python -m experiments

accuracy: .venv/bench/installed
	@.venv/bench/bin/python -m asv_benchmarks.accuracy $(ARGS)

leaderboard: .venv/bench/installed
	@.venv/bench/bin/python -m asv_benchmarks.leaderboard $(ARGS)

indices: .venv/bench/installed
	@$(ONE_THREAD) .venv/bench/bin/python -m asv_benchmarks.indices $(ARGS)

forgetting: .venv/bench/installed
	@$(ONE_THREAD) .venv/bench/bin/python -m asv_benchmarks.forgetting $(ARGS)

ablation: .venv/bench/installed
	@.venv/bench/bin/python -m asv_benchmarks.accuracy.ablation $(ARGS)

bench: .venv/bench/installed
	@$(ONE_THREAD) .venv/bench/bin/python -m asv_benchmarks.speed $(ARGS)

ASV = cd asv_benchmarks && export PATH="$(CURDIR)/.venv/bench/bin:$$PATH" $(ONE_THREAD) && \
	asv machine --yes >/dev/null && asv

bench-check: .venv/bench/installed
	export SOFTBCT_BENCH_SMALL=1 && $(ASV) run --python=same --quick --dry-run --show-stderr \
		--launch-method forkserver
	SOFTBCT_BENCH_SMALL=1 $(ONE_THREAD) .venv/bench/bin/python -m asv_benchmarks.speed
	.venv/bench/bin/python -m asv_benchmarks.many_series --series 2
	.venv/bench/bin/python -m asv_benchmarks.forgetting --values 1100 --seeds 1
	[ -z "$$SOFTBCT_INDICES_DATA" ] || \
		.venv/bench/bin/python -m asv_benchmarks.indices --series cac --days 250
	[ -z "$$SOFTBCT_METRICS_DATA" ] || \
		.venv/bench/bin/python -m asv_benchmarks.anomalies --series speed_6005
	[ -z "$$SOFTBCT_LEADERBOARD_DATA" ] || \
		.venv/bench/bin/python -m asv_benchmarks.leaderboard --tasks us_births_m --fresh

compare: .venv/bench/installed
	$(ASV) continuous --factor 1.3 --interleave-rounds --bench '$(or $(ONLY),time_)' $(BASE) HEAD

.venv/tools/ready:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and \
		"softbct needs Python 3.11 or later; run make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv/tools
	$(TOOLS)/python -m pip install --quiet --upgrade pip uv meson-python Cython ninja
	@touch $@

.venv/wheels/%/built: .venv/tools/ready $(SOURCES)
	@mkdir -p $(@D) && rm -f $(@D)/*.whl
	PATH="$(TOOLS):$$PATH" $(TOOLS)/python -m pip wheel --quiet --no-deps --no-build-isolation \
		--wheel-dir $(@D) -Cbuild-dir=$(@D)/build $(BUILD_$*) .
	@touch $@

.venv/%/created: .venv/tools/ready pyproject.toml Makefile
	$(TOOLS)/uv venv --quiet --allow-existing --python $(TOOLS)/python $(@D)
	$(TOOLS)/uv pip install --quiet --python $(@D) -r pyproject.toml $(WANTS_$*)
	@touch $@

INSTALL = $(TOOLS)/uv pip install --quiet --python $(@D) --no-deps --reinstall $(<D)/*.whl

.venv/%/installed: .venv/wheels/release/built .venv/%/created
	$(INSTALL)
	@touch $@

.venv/sanitize/installed: .venv/wheels/sanitized/built .venv/sanitize/created
	$(INSTALL)
	@touch $@
