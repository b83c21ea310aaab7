//! Tells someone: calls the webhook, or runs the program.

use std::{process::Stdio, time::Duration};

use hmac::{Hmac, KeyInit, Mac};
use tokio::{io::AsyncWriteExt, time::Instant};

use super::notice::Notice;
use crate::{
    clock,
    config::{alert::Alert, values::read_secret},
    http, text, tls,
};

/// A client is made anew this often, and after each failure, so that it reads its certificates
/// again.
const MAX_CLIENT_AGE: Duration = Duration::from_secs(300);
/// The text of a longer reply is not shown.
const MAX_REPLY_BYTES: usize = 64 << 10;
/// A part of a webhook's address that is this long may be its secret.
const MIN_SECRET_BYTES: usize = 6;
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
    /// How long the receiver asked to be left alone.
    pub retry_after: Option<Duration>,
}

impl From<String> for NotifyError {
    fn from(cause: String) -> Self {
        Self { cause, is_rejection: false, retry_after: None }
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
                (http::client(tls_config, config.timeout(), config.proxy.as_ref())?, Instant::now())
            }
        };
        let url = config.webhook_url()?;
        let body = notice.body(config.webhook_format(&url), clock::now());
        let mut request = client.post(url.clone()).header("Content-Type", "application/json");
        if let Some(path) = &config.secret_file {
            request = request
                .header("X-Sealspool-Signature", signature(read_secret(path)?.as_bytes(), &body)?);
        }
        let request =
            request.header("User-Agent", concat!("sealspool/", env!("CARGO_PKG_VERSION")));
        let response = request.body(body).send().await.map_err(http::explain)?;
        if !response.status().is_success() {
            return Err(failure_of(response, &url).await);
        }
        self.client = Some((client, created_at));
        Ok(())
    }
}

async fn failure_of(response: reqwest::Response, url: &url::Url) -> NotifyError {
    let status = response.status();
    let retry_after = http::retry_after(response.headers(), clock::now());
    let body = http::read_body(response, MAX_REPLY_BYTES).await.unwrap_or_default();
    let said = without_address(String::from_utf8_lossy(&body).trim(), url);
    let mut cause = format!("the webhook answered {status}");
    if !said.is_empty() {
        cause += &format!(": {:.200}", text::visible(&said));
    }
    NotifyError { cause, is_rejection: matches!(status.as_u16(), 400 | 413 | 422), retry_after }
}

/// Removes from a reply the parts of the webhook's address that may be secret, since error pages
/// often quote the request.
fn without_address(reply: &str, url: &url::Url) -> String {
    let address = &url[url::Position::BeforeUsername..];
    let mut reply = reply.to_owned();
    for part in address.split(['/', '?', '&', '=', ':', '@']) {
        let decoded = percent_encoding::percent_decode_str(part).decode_utf8_lossy();
        if decoded.len() >= MIN_SECRET_BYTES {
            reply = reply.replace(part, "***").replace(&*decoded, "***");
        }
    }
    reply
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
            retry_after: None,
        }),
        Ok(Err(cause)) => Err(format!("cannot wait for {path}: {cause}").into()),
        Err(_) => Err(NotifyError {
            cause: format!("{path} was killed after {timeout:?}"),
            is_rejection: true,
            retry_after: None,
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
