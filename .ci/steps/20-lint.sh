check_step() {
  cargo fmt --check
  cargo clippy --locked --all-targets --features fuzzing -- -D warnings
  "$SEALSPOOL_PEERS/venv/bin/ruff" check .
  git ls-files '*.py' ':!tests/' | xargs "$SEALSPOOL_PEERS/venv/bin/mypy" --strict
}
