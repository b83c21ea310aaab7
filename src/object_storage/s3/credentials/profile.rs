//! A profile in the files that the AWS tools share, `~/.aws/config` and `~/.aws/credentials`.

use std::{
    collections::BTreeMap,
    io::Read,
    path::PathBuf,
    process::{Command, Stdio},
    sync::mpsc,
    time::Duration,
};

use super::{keys::Credentials, roles::WebIdentity};
use crate::{
    config::s3::env_var,
    disk,
    error::{Error, Result},
    text,
};

const MAX_FILE_BYTES: usize = 1 << 20;
const PROCESS_TIMEOUT: Duration = Duration::from_secs(60);

/// The settings of one profile, from both files.
pub struct Profile {
    name: String,
    settings: BTreeMap<String, String>,
}

/// How a profile provides its credentials.
pub enum ProfileSource {
    Keys(Credentials),
    WebIdentity(WebIdentity),
    /// A command that prints them.
    Process(String),
}

impl Profile {
    /// Reads the profile. It is empty if neither file has it.
    pub fn read(name: &str) -> Result<Self> {
        let in_config = format!("profile {name}");
        let mut settings = BTreeMap::new();
        // Where both files have a setting, the credentials file counts.
        for (variable, file, titles) in [
            ("AWS_CONFIG_FILE", "config", [in_config.as_str(), name]),
            ("AWS_SHARED_CREDENTIALS_FILE", "credentials", [name, name]),
        ] {
            if let Some(content) = read_file(variable, file)? {
                settings.extend(section(&content, &titles));
            }
        }
        Ok(Self { name: name.into(), settings })
    }

    /// Returns a setting, such as `region`.
    pub fn get(&self, key: &str) -> Option<String> {
        self.settings.get(key).cloned()
    }

    /// Returns `None` if the profile says nothing of credentials. One of a kind that is not
    /// supported is an error, since another identity must not silently stand in for it.
    pub fn source(&self) -> Result<Option<ProfileSource>> {
        if let Some(role) = self.get("role_arn") {
            let token_file =
                self.get("web_identity_token_file").ok_or_else(|| self.unsupported())?;
            let identity = WebIdentity::new(role, token_file, self.get("role_session_name"));
            return Ok(Some(ProfileSource::WebIdentity(identity)));
        }
        if let (Some(key_id), Some(secret)) =
            (self.get("aws_access_key_id"), self.get("aws_secret_access_key"))
        {
            let keys = Credentials::new(key_id, secret, self.get("aws_session_token"));
            return Ok(Some(ProfileSource::Keys(keys)));
        }
        if let Some(command) = self.get("credential_process") {
            return Ok(Some(ProfileSource::Process(command)));
        }
        if self.settings.keys().any(|key| key.starts_with("sso_")) {
            return Err(self.unsupported());
        }
        Ok(None)
    }

    fn unsupported(&self) -> Error {
        let name = &self.name;
        Error::config(format!(
            "the AWS profile {name} signs in with SSO or through another role, which is not \
             supported; name a profile that has `credential_process = aws configure \
             export-credentials --profile {name}`"
        ))
    }
}

/// Reads the file that `variable` names, or else the one in `~/.aws/`.
fn read_file(variable: &str, name: &str) -> Result<Option<String>> {
    let named = env_var(&[variable]).map(PathBuf::from);
    let in_home = || Some(std::env::home_dir()?.join(".aws").join(name));
    let Some(path) = named.clone().or_else(in_home) else { return Ok(None) };
    let bytes = match disk::read_small(&path, MAX_FILE_BYTES) {
        Ok(Some(bytes)) => bytes,
        Ok(None) => return Ok(None),
        // A hardened service may not look into home folders, and /dev/null is a usual way to say
        // that there is no such file.
        Err(_) if !path.is_file() => return Ok(None),
        Err(cause) => return Err(Error::config(Error::file("read", &path, &cause).message)),
    };
    let content = text::decode(&bytes).map_err(|line| {
        Error::config(format!("line {line} of {} is not text; save it as UTF-8", path.display()))
    })?;
    Ok(Some(content.into_owned()))
}

/// The settings under any of these titles. The nested ones of a single service are left out.
fn section(content: &str, titles: &[&str]) -> BTreeMap<String, String> {
    let mut settings = BTreeMap::new();
    let mut is_wanted = false;
    let mut is_nested = false;
    for line in content.lines() {
        let trimmed = line.trim();
        if trimmed.is_empty() || trimmed.starts_with(['#', ';']) {
            continue;
        }
        if let Some((title, _)) = trimmed.strip_prefix('[').and_then(|rest| rest.split_once(']')) {
            let title = title.split_whitespace().collect::<Vec<_>>().join(" ");
            is_wanted = titles.contains(&title.as_str());
            is_nested = false;
            continue;
        }
        if is_nested && line.starts_with([' ', '\t']) {
            continue;
        }
        let Some((key, value)) = trimmed.split_once('=') else { continue };
        is_nested = value.trim().is_empty();
        if is_wanted && !is_nested {
            settings.insert(key.trim().to_lowercase(), value.trim().to_owned());
        }
    }
    settings
}

/// Runs a profile's `credential_process`, and reads the credentials that it prints.
pub fn run_process(command: &str) -> Result<Credentials> {
    let failed = |cause: &str| {
        Error::config(format!(
            "the profile's credential_process {cause}; run it by hand to see why"
        ))
    };
    let mut child = Command::new("sh")
        .args(["-c", command])
        .stdin(Stdio::null())
        .stdout(Stdio::piped())
        .stderr(Stdio::null())
        .spawn()
        .map_err(|cause| failed(&format!("cannot be started ({cause})")))?;
    let stdout = child.stdout.take();
    let (sender, receiver) = mpsc::channel();
    // If the thread cannot be started, the sender is dropped and there is no output.
    let _ = std::thread::Builder::new().spawn(move || {
        let mut output = Vec::new();
        if let Some(stdout) = stdout {
            let _ = stdout.take(MAX_FILE_BYTES as u64).read_to_end(&mut output);
        }
        let _ = sender.send(output);
    });
    let output = receiver.recv_timeout(PROCESS_TIMEOUT);
    // It has closed its output or run out of time, so nothing more can come of it.
    let _ = child.kill();
    let _ = child.wait();
    let output = output.map_err(|_| failed("did not end within a minute"))?;
    Credentials::from_json(&output).ok_or_else(|| failed("printed no credentials"))
}
