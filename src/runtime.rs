//! Helpers for locks, for Tokio runtimes, and for blocking work in asynchronous code.

use std::sync::{Mutex, MutexGuard, PoisonError};

use crate::error::{Error, Result};

/// Locks a mutex and ignores poisoning. A release build aborts at a panic, so no lock there is ever
/// poisoned.
pub fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Runs blocking work, such as file I/O, on the runtime's pool for it.
pub async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    tokio::task::spawn_blocking(work)
        .await
        .unwrap_or_else(|cause| Err(Error::io(format!("the work was cut short: {cause}"))))
}

/// Builds a single-threaded runtime, for a command.
pub fn on_this_thread() -> Result<tokio::runtime::Runtime> {
    let built =
        tokio::runtime::Builder::new_current_thread().enable_all().max_blocking_threads(16).build();
    built.map_err(|cause| Error::io(format!("cannot start the runtime: {cause}")))
}

/// Builds a runtime with a worker for each core, for a daemon.
pub fn on_all_cores() -> Result<tokio::runtime::Runtime> {
    #[cfg(target_env = "gnu")]
    return_large_buffers_at_once();
    let built =
        tokio::runtime::Builder::new_multi_thread().enable_all().max_blocking_threads(64).build();
    built.map_err(|cause| Error::io(format!("cannot start the runtime: {cause}")))
}

/// By default glibc raises these two thresholds to fit the largest buffer that was ever freed. Each
/// of its arenas then keeps several times the largest entry for good.
#[cfg(target_env = "gnu")]
#[expect(unsafe_code, reason = "no safe interface sets the allocator's thresholds")]
fn return_large_buffers_at_once() {
    use nix::libc::{M_MMAP_THRESHOLD, M_TRIM_THRESHOLD, mallopt};
    for (parameter, bytes) in [(M_MMAP_THRESHOLD, 1 << 20), (M_TRIM_THRESHOLD, 4 << 20)] {
        // SAFETY: `mallopt` takes two numbers, and the runtime's threads do not exist yet.
        unsafe { mallopt(parameter, bytes) };
    }
}
