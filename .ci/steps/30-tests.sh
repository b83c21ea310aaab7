# Prints a folder in memory if there is a roomy one that may hold programs, and else the usual one.
quick_scratch() {
  local free_kib
  free_kib=$(df --output=avail /dev/shm | tail -n 1)
  if [ "$free_kib" -gt 4000000 ] && ! findmnt -no OPTIONS /dev/shm | grep -q noexec; then
    echo /dev/shm
    return
  fi
  echo "${TMPDIR:-/tmp}"
}

check_step() {
  # Many tests mostly wait, for a daemon or for fsync. Those that need other programs use a real disk.
  export RUST_TEST_THREADS=$(($(nproc) * 2))
  TMPDIR=$(quick_scratch) cargo test --locked
  cargo test --locked -- --ignored
}
