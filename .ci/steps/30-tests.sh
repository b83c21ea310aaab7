check_step() {
  cargo test
  cargo test -- --ignored
}
