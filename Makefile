PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
OLDEST ?= .venv-oldest

# Between them, these use every dependency.
OLDEST_EXAMPLES := be h4_square hubbard_projected hydrogen_curve lih nitrogen_ct water_dipole \
	water_gp water_integrals
OLDEST_TESTS := \
	$(OLDEST_EXAMPLES:%='tests/app/test_manual.py::test_example_jobs_run_and_plot[%]') \
	tests/app/test_commands.py::test_a_terminal_shows_progress_but_a_launchers_false_one_gets_plain_lines \
	tests/app/test_jobs.py \
	tests/ccss/test_integrals.py::test_a_window_and_its_symmetry_zeros \
	tests/methods/test_against_pyscf.py \
	tests/runtime/test_later_formats.py \
	tests/runtime/test_world.py \
	tests/systems/test_bases.py \
	tests/systems/test_own_hamiltonian.py::test_a_basis_with_dependent_functions \
	tests/interfaces/test_fci_solver.py

.PHONY: run quick test test-openmpi test-oldest lint docs serve-docs

run: $(VENV)/.ready
	mkdir -p results
	$(BIN)/mpiexec -n 2 $(BIN)/stoch run examples/be.toml -o results/be.h5 --overwrite

quick: $(VENV)/.ready
	$(BIN)/pytest -q -n 2 --dist loadfile -m quick

test: $(VENV)/.ready
	$(BIN)/pytest -q -n 2 --dist loadfile

test-openmpi: $(VENV)/.ready
	STOCH_TEST_MPI=openmpi $(BIN)/pytest -q tests/runtime

test-oldest: $(OLDEST)/.ready
	$(OLDEST)/bin/pytest -q --disable-warnings $(OLDEST_TESTS)

lint: $(VENV)/.ready
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.docs
	$(BIN)/python scripts/settings_page.py > docs/settings.md
	$(BIN)/mkdocs build

serve-docs: $(VENV)/.docs
	$(BIN)/mkdocs serve

$(VENV)/.docs: $(VENV)/.ready
	$(BIN)/pip install --quiet --editable '.[docs]'
	touch $@

$(VENV)/.ready: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable '.[mpich,test,lint]'
	touch $@

$(OLDEST)/.ready: pyproject.toml
	$(PYTHON) -m venv --clear $(OLDEST)
	$(OLDEST)/bin/python scripts/lower_bounds.py > $(OLDEST)/bounds.txt
	$(OLDEST)/bin/pip install --quiet --constraint $(OLDEST)/bounds.txt --editable '.[mpich,test]'
	touch $@
