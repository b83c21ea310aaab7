//! Tells someone: calls the webhook, or runs the program.

use std::{process::Stdio, time::Duration};

use hmac::{Hmac, KeyInit, Mac};
use tokio::{io::AsyncWriteExt, time::Instant};

use super::notice::Notice;
use crate::{
    clock,
    config::{alert::Alert, values::read_secret},
    http, tls,
};

/// A client is made anew this often, and after each failure, so that it reads its certificates
/// again.
const MAX_CLIENT_AGE: Duration = Duration::from_secs(300);
/// The exit code by which a program asks for a retry, from sysexits.h.
const EX_TEMPFAIL: i32 = 75;
/// systemd sets these for the daemon alone, so the program does not inherit them.
const SYSTEMD_VARIABLES: [&str; 5] =
    ["NOTIFY_SOCKET", "WATCHDOG_USEC", "LISTEN_FDS", "LISTEN_PID", "CREDENTIALS_DIRECTORY"];

/// Why one attempt to deliver a notice failed.
pub struct NotifyError {
    pub cause: String,
    /// Whether this very notice may be to blame, so that waiting might never help.
    pub is_rejection: bool,
}

impl From<String> for NotifyError {
    fn from(cause: String) -> Self {
        Self { cause, is_rejection: false }
    }
}

/// Delivers the notices of one alert, and keeps its HTTP client between them.
#[derive(Default)]
pub struct Action {
    client: Option<(reqwest::Client, Instant)>,
}

impl Action {
    /// Makes one attempt to deliver a notice, within the alert's timeout.
    pub async fn notify(&mut self, config: &Alert, notice: &Notice) -> Result<(), NotifyError> {
        match config.program.as_deref() {
            Some([path, arguments @ ..]) => {
                run_program(path, arguments, config.timeout(), notice).await
            }
            _ => self.call_webhook(config, notice).await,
        }
    }

    async fn call_webhook(&mut self, config: &Alert, notice: &Notice) -> Result<(), NotifyError> {
        let (client, created_at) = match self.client.take() {
            Some((client, created_at)) if created_at.elapsed() < MAX_CLIENT_AGE => {
                (client, created_at)
            }
            _ => {
                let tls_config = tls::client_config(config.ca.as_deref(), None)?;
                (http::client(tls_config, config.timeout(), None)?, Instant::now())
            }
        };
        let body = notice.body(clock::now());
        let mut request =
            client.post(config.webhook_url()?).header("Content-Type", "application/json");
        if let Some(path) = &config.secret_file {
            request = request
                .header("X-Sealspool-Signature", signature(read_secret(path)?.as_bytes(), &body)?);
        }
        let request =
            request.header("User-Agent", concat!("sealspool/", env!("CARGO_PKG_VERSION")));
        let status = request.body(body).send().await.map_err(http::explain)?.status();
        if !status.is_success() {
            let is_rejection = matches!(status.as_u16(), 400 | 413 | 422);
            return Err(NotifyError {
                cause: format!("the webhook answered {status}"),
                is_rejection,
            });
        }
        self.client = Some((client, created_at));
        Ok(())
    }
}

fn signature(secret: &[u8], body: &[u8]) -> Result<String, String> {
    let mac = Hmac::<sha2::Sha256>::new_from_slice(secret).map_err(|cause| cause.to_string())?;
    Ok(format!(
        "sha256={}",
        faster_hex::hex_string(&mac.chain_update(body).finalize().into_bytes())
    ))
}

/// Runs the program with the entry on its input. No shell is involved, and nothing that a sender
/// wrote becomes an argument.
async fn run_program(
    path: &str,
    arguments: &[String],
    timeout: Duration,
    notice: &Notice,
) -> Result<(), NotifyError> {
    let mut command = tokio::process::Command::new(path);
    command.args(arguments).stdin(Stdio::piped()).stdout(Stdio::null()).kill_on_drop(true);
    command.env("SEALSPOOL_ALERT", &notice.alert).env("SEALSPOOL_ALERT_ID", &notice.id);
    command.env("SEALSPOOL_ALERT_COUNT", notice.count.to_string());
    for name in SYSTEMD_VARIABLES {
        command.env_remove(name);
    }
    let mut child = command.spawn().map_err(|cause| format!("cannot run {path}: {cause}"))?;
    let running = async {
        if let Some(mut input) = child.stdin.take() {
            // A program need not read its input; its exit code tells.
            let _ = input.write_all(&[&notice.entry[..], b"\n"].concat()).await;
        }
        child.wait().await
    };
    match tokio::time::timeout(timeout, running).await {
        Ok(Ok(status)) if status.success() => Ok(()),
        Ok(Ok(status)) => Err(NotifyError {
            cause: format!("{path} ended with {status}"),
            is_rejection: status.code() != Some(EX_TEMPFAIL),
        }),
        Ok(Err(cause)) => Err(format!("cannot wait for {path}: {cause}").into()),
        Err(_) => Err(NotifyError {
            cause: format!("{path} was killed after {timeout:?}"),
            is_rejection: true,
        }),
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_signature_is_that_of_rfc_4231() {
        assert_eq!(
            super::signature(b"Jefe", b"what do ya want for nothing?").unwrap(),
            "sha256=5bdcc146bf60754e6a042426089575c75a003f089d2739839dec58b964ec3843"
        );
    }
}
