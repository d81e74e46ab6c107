BIN := .venv/bin

.PHONY: lint
lint:
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	.ci/typecheck
