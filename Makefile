PYTHON ?= python3
BIN := .venv/bin
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest

SKETCH := firmware_bridge/myoexo_bridge
FIRMWARE_DIR ?= build/firmware
IMAGE := $(FIRMWARE_DIR)/myoexo_bridge
BOOT_BAUD ?= 115200

.PHONY: demo test test-long install lint installs mutants fuzz bench firmware flash

demo: .venv/.base
	$(BIN)/myoexo demo elbow

test: install
	$(PYTEST) -n 2 --dist loadgroup -m "not long"

# A whole visit in a browser needs the computer to itself.
test-long: install
	$(PYTEST) -n 2 --dist loadgroup -m "long and not real_time"
	$(PYTEST) -m "long and real_time"

install: .venv/.dev

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy -p myoexo
	$(BIN)/lint-imports

installs: install
	$(BIN)/python tests/installs.py

mutants: install
	$(BIN)/python tests/mutants.py

fuzz: install
	FUZZ=100 $(PYTEST) -n 2 tests/test_parsers.py

bench: install
	$(BIN)/python benchmarks/beside_release.py --first-demo
	$(BIN)/python benchmarks/peers.py $(ARGS)
	$(BIN)/python benchmarks/report.py
	$(BIN)/python benchmarks/clinic.py

firmware: $(IMAGE).hex

flash: $(IMAGE).hex
	@test -n "$(PORT)" || { echo "Name the board's port: make flash PORT=/dev/myoexo-uno"; exit 2; }
	@command -v avrdude >/dev/null || \
		{ echo "Flashing needs avrdude: sudo apt-get install avrdude"; exit 2; }
	avrdude -p atmega328p -c arduino -P "$(PORT)" -b $(BOOT_BAUD) -D -U flash:w:$<:i

$(IMAGE).hex: $(wildcard $(SKETCH)/*.[ch]) Makefile
	@echo '#include <avr/io.h>' | avr-gcc -mmcu=atmega328p -E - >/dev/null 2>&1 || \
		{ echo "The firmware needs the AVR toolchain: sudo apt-get install gcc-avr avr-libc"; exit 2; }
	@mkdir -p $(@D)
	avr-gcc -mmcu=atmega328p -DF_CPU=16000000UL -std=gnu11 -Os -Wall -Wextra \
		-o $(IMAGE).elf $(filter %.c,$^)
	avr-objcopy -O ihex -j .text -j .data $(IMAGE).elf $@

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "myoexo needs Python 3.11 or newer: make PYTHON=python3.11 $(MAKECMDGOALS)"; exit 2; }
	$(PYTHON) -m venv .venv || { rm -rf .venv; exit 2; }

.venv/.base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile -e .
	@touch $@

.venv/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile -e '.[dev]'
	@touch $@ .venv/.base
