//! Running as a service: status, probes, systemd, faults of the disk, and the packages.

mod faults;
mod full_disk;
mod health;
pub mod machine;
mod packages;
mod samples;
mod status;
mod supervisor;

/// The value of the metric whose name and labels begin like `name`.
#[track_caller]
fn metric(page: &str, name: &str) -> f64 {
    let line = page.lines().find(|line| {
        line.strip_prefix(name).is_some_and(|rest| rest.starts_with([' ', '{', ',', '}']))
    });
    line.unwrap_or_else(|| panic!("no {name} in\n{page}"))
        .rsplit(' ')
        .next()
        .unwrap()
        .parse()
        .unwrap()
}
