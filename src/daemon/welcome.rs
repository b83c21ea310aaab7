//! What the daemon says once it is ready.

use crate::{context::Context, listen::ListenerStatus};

/// Logs the addresses and the log's size. Without a configuration file, it also prints commands to
/// try.
pub fn announce(context: &Context, listeners: &[ListenerStatus]) {
    let config = context.config();
    let log = &context.log;
    for listener in listeners {
        tracing::info!("listening on {} {} as {}", listener.kind, listener.address, listener.name);
    }
    tracing::info!(
        "ready; log {} in {} holds {} entries",
        log.identity().trust.origin,
        log.dir().path().display(),
        log.head().size
    );
    if config.source.is_some() {
        return;
    }
    let quoted = |text: String| {
        let plain =
            text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"/._-".contains(&byte));
        if plain { text } else { format!("'{}'", text.replace('\'', r"'\''")) }
    };
    let program = quoted(std::env::args().next().unwrap_or_else(|| "sealspool".into()));
    let folder = quoted(log.dir().path().display().to_string());
    let advice = format!(
        "\nNo configuration was given, so these are the defaults. In another terminal, try:\n\n  \
         logger --tcp --server 127.0.0.1 --port 5514 --tag audit 'user_login: Ana signed in'\n  \
         {program} search --data-dir {folder}\n  \
         {program} verify --data-dir {folder}\n\nCtrl-C stops the collector.\n"
    );
    // Nobody may be reading.
    let _ = std::io::Write::write_all(&mut std::io::stdout(), advice.as_bytes());
}
