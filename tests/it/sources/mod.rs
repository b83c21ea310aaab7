//! Which records a listener keeps, and senders that fall silent.

mod selection;

/// A record of the user facility from this host and application.
fn record(host: &str, app: &str, text: &str) -> String {
    format!("<14>1 - {host} {app} - - - {text}")
}
