//! A pseudo-terminal, for commands that behave differently at one.

use std::{
    ffi::CStr,
    fs::File,
    os::{fd::AsRawFd, unix::fs::OpenOptionsExt},
};

use nix::libc;
use rustix::termios::{OptionalActions, tcgetattr, tcsetattr};

/// Opens a pseudo-terminal, and returns its screen side and the device for a program.
pub fn open_terminal() -> (File, File) {
    let open = |path: &str| {
        File::options().read(true).write(true).custom_flags(libc::O_NOCTTY).open(path).unwrap()
    };
    let screen = open("/dev/ptmx");
    let mut name = [0_u8; 64];
    #[expect(unsafe_code, reason = "the descriptor is open, and the buffer has the stated length")]
    unsafe {
        assert_eq!(libc::unlockpt(screen.as_raw_fd()), 0);
        assert_eq!(libc::ptsname_r(screen.as_raw_fd(), name.as_mut_ptr().cast(), name.len()), 0);
    }
    let device = open(CStr::from_bytes_until_nul(&name).unwrap().to_str().unwrap());
    let mut settings = tcgetattr(&device).unwrap();
    settings.make_raw();
    tcsetattr(&device, OptionalActions::Now, &settings).unwrap();
    (screen, device)
}
