//! Thread priorities and throttling, which keep background work from slowing intake.

use std::time::{Duration, Instant};

use rustix::time::{ClockId, clock_gettime};
use thread_priority::{
    NormalThreadSchedulePolicy, ThreadPriority, ThreadSchedulePolicy,
    set_thread_priority_and_policy, thread_native_id,
};

const SAMPLE_INTERVAL: Duration = Duration::from_millis(50);
/// The share of all cores beyond which the process's other threads count as having none to spare.
const BUSY_SHARE: f64 = 0.7;

/// Lowers the calling thread's priority permanently, so that intake runs first. If the system
/// refuses, the thread keeps its priority.
pub fn yield_to_intake() {
    let _ = rustix::process::setpriority_process(Some(rustix::thread::gettid()), 10);
}

/// Gives the calling thread only the time that no other wants.
pub fn run_only_when_idle() {
    let idle = ThreadSchedulePolicy::Normal(NormalThreadSchedulePolicy::Idle);
    if set_thread_priority_and_policy(thread_native_id(), ThreadPriority::Min, idle).is_err() {
        yield_to_intake();
    }
}

/// Throttles background work while the process's other threads are busy. Priority alone is not
/// enough: a core that runs even an idle-priority thread does not take over those queued on its
/// neighbour, which costs intake a tenth on two cores.
pub struct CpuThrottle {
    cores: f64,
    sampled_at: Instant,
    used_at_sample: Duration,
}

impl CpuThrottle {
    /// Starts measuring. Call `wait` on the same thread.
    pub fn new() -> Self {
        let cores = std::thread::available_parallelism().map_or(1, usize::from) as f64;
        Self { cores, sampled_at: Instant::now(), used_at_sample: used_by_other_threads() }
    }

    /// Blocks the thread until the other threads leave some processor time unused.
    pub fn wait(&mut self) {
        while self.pause_if_busy() {}
    }

    /// Blocks the thread for a moment if the other threads are busy, and returns whether it did.
    pub fn pause_if_busy(&mut self) -> bool {
        let elapsed = self.sampled_at.elapsed();
        if elapsed < SAMPLE_INTERVAL {
            return false;
        }
        let used = used_by_other_threads();
        let share = used.saturating_sub(self.used_at_sample).div_duration_f64(elapsed) / self.cores;
        self.sampled_at = Instant::now();
        self.used_at_sample = used;
        if share > BUSY_SHARE {
            std::thread::sleep(4 * SAMPLE_INTERVAL);
        }
        share > BUSY_SHARE
    }
}

fn used_by_other_threads() -> Duration {
    let used = |clock| Duration::try_from(clock_gettime(clock)).unwrap_or_default();
    used(ClockId::ProcessCPUTime).saturating_sub(used(ClockId::ThreadCPUTime))
}
