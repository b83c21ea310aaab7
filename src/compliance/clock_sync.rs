//! Finds out whether a time service keeps this machine's clock right.

use std::{
    io::{self, Read},
    process::{Command, Stdio},
    time::{Duration, Instant},
};

use nix::libc;

/// The kernel's bound on the clock's error starts here. A time service lowers it, and without one
/// it grows back.
const UNSYNCHRONISED_ERROR: Duration = Duration::from_secs(16);
const SYSTEMD_TIMEOUT: Duration = Duration::from_secs(5);

/// What the kernel or systemd says of the clock.
#[derive(Debug, PartialEq)]
pub(super) enum ClockSync {
    Synchronised {
        /// Only the kernel states it.
        max_error: Option<Duration>,
    },
    NotSynchronised,
    /// Neither answered, for this reason.
    Unknown(String),
}

impl ClockSync {
    fn of_max_error(micros: i64) -> Self {
        match u64::try_from(micros).map(Duration::from_micros) {
            Ok(max_error) if max_error < UNSYNCHRONISED_ERROR => {
                Self::Synchronised { max_error: Some(max_error) }
            }
            _ => Self::NotSynchronised,
        }
    }
}

/// Asks the kernel. The service's sandbox forbids that call, and there systemd is asked.
pub(super) fn ask() -> ClockSync {
    let refusal = match kernel_max_error() {
        Ok(micros) => return ClockSync::of_max_error(micros),
        Err(refusal) => refusal,
    };
    let cause = match ask_systemd().as_deref().map(str::trim) {
        Ok("yes") => return ClockSync::Synchronised { max_error: None },
        Ok("no") => return ClockSync::NotSynchronised,
        Ok(_) => "it gave no answer".into(),
        Err(cause) => cause.to_string(),
    };
    ClockSync::Unknown(format!("the kernel does not say ({refusal}), nor timedatectl ({cause})"))
}

/// Returns the kernel's bound on the clock's error, in microseconds. The status flags are not used,
/// since some time services leave "unsynchronised" set to keep the kernel off the hardware clock.
#[expect(unsafe_code, reason = "neither rustix nor nix wraps adjtimex")]
#[allow(clippy::useless_conversion, reason = "the field has 32 bits on some systems")]
fn kernel_max_error() -> io::Result<i64> {
    // SAFETY: `timex` holds only integers, so all zeros is a valid value.
    let mut state: libc::timex = unsafe { std::mem::zeroed() };
    // A call that fills in nothing must not look like a perfect clock.
    state.maxerror = -1;
    // SAFETY: the pointer is valid for the call, and with `modes` zero the call only reads.
    if unsafe { libc::adjtimex(&mut state) } < 0 {
        return Err(io::Error::last_os_error());
    }
    Ok(state.maxerror.into())
}

fn ask_systemd() -> io::Result<String> {
    let mut child = Command::new("timedatectl")
        .args(["show", "--property=NTPSynchronized", "--value"])
        .stdin(Stdio::null())
        .stdout(Stdio::piped())
        .stderr(Stdio::null())
        .spawn()?;
    let began = Instant::now();
    while child.try_wait()?.is_none() {
        if began.elapsed() > SYSTEMD_TIMEOUT {
            child.kill()?;
            child.wait()?;
            return Err(io::ErrorKind::TimedOut.into());
        }
        std::thread::sleep(Duration::from_millis(10));
    }
    let mut answer = String::new();
    if let Some(output) = child.stdout.take() {
        output.take(64).read_to_string(&mut answer)?;
    }
    Ok(answer)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_an_error_bound_below_the_kernels_initial_one_is_synchronised() {
        let max_error = Some(Duration::from_millis(250));
        assert_eq!(ClockSync::of_max_error(250_000), ClockSync::Synchronised { max_error });
        assert_eq!(ClockSync::of_max_error(16_000_000), ClockSync::NotSynchronised);
        assert_eq!(ClockSync::of_max_error(-1), ClockSync::NotSynchronised);
    }
}
