//! Sockets that systemd opened for us, known by their `FileDescriptorName=`.

use std::{
    os::fd::{FromRawFd, OwnedFd},
    sync::LazyLock,
};

/// They stay open while the process lives, so that a reload can take one up again.
static PASSED: LazyLock<Vec<(String, OwnedFd)>> = LazyLock::new(|| {
    let passed = sd_notify::listen_fds_with_names().inspect_err(|cause| {
        tracing::warn!("the sockets that systemd passed cannot be used: {cause}");
    });
    #[expect(
        unsafe_code,
        reason = "LISTEN_PID names this process, so these descriptors are open and ours; this runs \
             once"
    )]
    let own = |number| unsafe { OwnedFd::from_raw_fd(number) };
    passed.into_iter().flatten().map(|(number, name)| (name, own(number))).collect()
});

/// Returns the name of each socket that systemd passed.
pub fn names() -> impl Iterator<Item = &'static str> {
    PASSED.iter().map(|(name, _)| name.as_str())
}

/// Returns the sockets that systemd passed under this name. There can be several.
pub fn named(wanted: &str) -> Vec<&'static OwnedFd> {
    PASSED.iter().filter(|(name, _)| name == wanted).map(|(_, socket)| socket).collect()
}
