PYTHON ?= python3
BIN := .venv/bin
# The test tools are installed without bytecode, so Python has to be allowed to write it.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test quick lint pytest crossing results benchmarks lowest system-tools

run: .venv/installed
	$(BIN)/python run.py -m scheme=rca_rl,td3 nmcr=0.1,0.5

test: .venv/installed-dev system-tools
	$(MAKE) --jobs=2 --keep-going lint pytest

quick: .venv/installed-dev
	$(MAKE) --jobs=2 --keep-going lint pytest TESTS="-m quick"

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports
	$(BIN)/mypy

pytest: .venv/installed-dev
	$(BIN)/pytest -n 2 --dist loadfile --no-loadscope-reorder $(TESTS)

# A large sample of the features crossed at random. Another CROSSING_SEED gives another sample.
crossing: .venv/installed-dev
	CROSSING_SCENARIOS=500 CROSSING_COMMANDS=60 $(BIN)/pytest -n 2 tests/crossing

# Rewrites every measured table and figure in the docs. WIND and DWD are the paths of two public traces; without
# one, its tables are left as they are.
results: .venv/installed-dev system-tools
	$(BIN)/python docs/update_results.py
	$(MAKE) benchmarks

benchmarks: .venv/installed-dev .venv-rejax/installed .venv-rltools/installed
	for name in loop checks worlds traffic traces deep commands interfaces scale cluster cores; do $(BIN)/python benchmarks/$${name}_benchmark.py || exit; done

# Each peer has an environment of its own.
.venv-%/installed: benchmarks/%/requirements.txt
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet --requirement $<
	touch $@

# Installs the lowest version of each declared dependency, extras included, and uses each of them.
lowest: $(BIN)/python
	$(BIN)/pip install --quiet uv
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python .venv-lowest
	$(BIN)/uv pip install --quiet --python .venv-lowest --resolution lowest-direct -r pyproject.toml \
		--extra export --extra postgres --extra sb3 --extra solar
	$(BIN)/uv pip install --quiet --python .venv-lowest --no-deps --editable .
	.venv-lowest/bin/harvestlab -m scheme=rca_rl,td3 nmcr=0.1,0.5 out=.venv-lowest/results
	.venv-lowest/bin/harvestlab task=tune tune.trials=2 seeds=2 out=.venv-lowest/results \
		arrival=trace arrival.path=tests/fixtures/trace.csv
	.venv-lowest/bin/harvestlab task=export scheme=dp_learn_light seeds=2 out=.venv-lowest/results
	grep --quiet cortex .venv-lowest/results/export.csv
	.venv-lowest/bin/harvestlab -m scheme=greedy arrival=solar seeds=1 out=.venv-lowest/results \
		arrival.site=greensboro,sand_point,miami,system_50,system_15
	.venv-lowest/bin/harvestlab scheme=ppo scheme.backend=sb3 seeds=1 out=.venv-lowest/results
	.venv-lowest/bin/python -c "import sqlalchemy; sqlalchemy.create_engine('postgresql+psycopg://')"

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/pip install --quiet --constraint constraints.txt --editable .
	touch $@

# uv is four times as fast, but reads none of pip's configuration, so pip takes over if it fails.
DEV := --quiet --constraint constraints.txt --editable '.[dev]'
.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/pip install --quiet uv && $(BIN)/uv pip install --python $(BIN)/python $(DEV) \
		$(addprefix --find-links=,$(PIP_FIND_LINKS)) || $(BIN)/pip install --no-compile $(DEV)
	touch $@ .venv/installed

# The tests that need these say so and skip where they cannot be installed.
system-tools:
	@if ! (command -v chromium && command -v strace && command -v ip && command -v g++ && command -v avr-gcc && command -v simavr \
	&& kpsewhich IEEEtran.cls booktabs.sty ptmr7t.tfm && command -v pdffonts \
	&& ls /usr/lib/postgresql/*/bin/pg_ctl /usr/share/arduino/hardware/arduino/avr) >/dev/null 2>&1 \
	&& command -v apt-get >/dev/null && [ "$$(id -u)" = 0 ]; then \
		apt-get update -qq && DEBIAN_FRONTEND=noninteractive apt-get install -qq -y \
			chromium strace iproute2 postgresql g++ gcc-avr avr-libc simavr arduino-core-avr \
		&& DEBIAN_FRONTEND=noninteractive apt-get install -qq -y --no-install-recommends \
			texlive-publishers texlive-latex-recommended texlive-fonts-recommended poppler-utils; \
	fi
