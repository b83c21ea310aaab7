# The linters. Nothing here needs root.
install_step() {
  pip_install ruff mypy cryptography
  [ -x "$SEALSPOOL_PEERS/bin/cargo-deny" ] && return
  # Unoptimised, it builds in a fraction of the time and is still quick enough.
  CARGO_PROFILE_DEV_DEBUG=false cargo install --quiet --locked --debug --root "$SEALSPOOL_PEERS" cargo-deny@0.20.2
}

check_step() {
  cargo fmt --check
  cargo clippy --locked --all-targets --features fuzzing -- -D warnings
  "$SEALSPOOL_PEERS/bin/cargo-deny" --locked check licenses bans
  "$SEALSPOOL_PEERS/venv/bin/ruff" check .
  git ls-files '*.py' ':!tests/' | xargs "$SEALSPOOL_PEERS/venv/bin/mypy" --strict
}
