check_step() {
  cargo test --locked
  cargo test --locked -- --ignored
}
