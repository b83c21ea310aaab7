//! Which records a listener keeps, and senders that fall silent.

mod listing;
mod selection;
mod silence;

/// A record of the user facility from this host and application.
fn record(host: &str, app: &str, text: &str) -> String {
    format!("<14>1 - {host} {app} - - - {text}")
}
