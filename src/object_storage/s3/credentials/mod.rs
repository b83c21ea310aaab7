//! Finds credentials where the AWS tools look for them, and renews them before they lapse.
//!
//! The first source that is set up is the only one used. If it fails, that is an error: another
//! identity must not silently stand in for it.

mod keys;
mod profile;
mod roles;

use std::sync::Mutex;

use keys::Credentials;
use profile::{Profile, ProfileSource};
use roles::{Container, Instance, WebIdentity};

use super::transport::Transport;
use crate::{
    clock,
    config::{
        s3::{S3, env_var},
        values::read_secret,
    },
    entry::Micros,
    error::{Error, Result},
    runtime::locked,
};

/// Temporary credentials are renewed this long before their end, or half way if they last less than
/// twice as long.
const RENEWAL_MICROS: i64 = 300 * Micros::SECOND;

enum Source {
    Keys(Credentials),
    /// The profile of this name. It is read anew at each renewal, as other tools rewrite it.
    Profile(String),
    WebIdentity(WebIdentity),
    Container(Container),
    Instance(Instance),
}

struct Cached {
    credentials: Credentials,
    renew_at: Micros,
}

impl Cached {
    fn new(credentials: Credentials, now: Micros) -> Self {
        let renew_at = credentials.expires_at.map_or(Micros::MAX, |end| {
            Micros(end.0 - ((end.0 - now.0) / 2).clamp(0, RENEWAL_MICROS))
        });
        Self { credentials, renew_at }
    }
}

/// The credentials for one bucket.
pub struct Provider {
    source: Source,
    /// The region that requests are signed for.
    pub region: String,
    transport: Transport,
    cached: Mutex<Option<Cached>>,
}

impl Provider {
    /// Chooses the source. It reads files and the environment, and sends no request.
    pub fn choose(settings: &S3, transport: &Transport) -> Result<Self> {
        let source = choose_source(settings)?;
        let mut region =
            settings.region.clone().or_else(|| env_var(&["AWS_REGION", "AWS_DEFAULT_REGION"]));
        if let (None, Source::Profile(name)) = (&region, &source) {
            region = Profile::read(name)?.get("region");
        }
        let transport = match source {
            // A proxy would answer with its own machine's role, or learn this one's.
            Source::Container(_) | Source::Instance(_) => Transport::new(settings, None)?,
            _ => transport.clone(),
        };
        let region = region.unwrap_or_else(|| "us-east-1".into());
        Ok(Self { source, region, transport, cached: Mutex::default() })
    }

    /// Returns credentials that have not lapsed. While a renewal fails, the old ones serve until
    /// their end.
    pub fn current(&self) -> Result<Credentials> {
        let mut cached = locked(&self.cached);
        if let Some(cached) = cached.as_ref().filter(|it| clock::now() < it.renew_at) {
            return Ok(cached.credentials.clone());
        }
        let credentials = self.fetch().or_else(|error| {
            let old = cached.take().map(|it| it.credentials);
            old.filter(|it| it.expires_at.is_some_and(|end| clock::now() < end)).ok_or(error)
        })?;
        *cached = Some(Cached::new(credentials.clone(), clock::now()));
        Ok(credentials)
    }

    /// Drops the credentials, because the service says that they have lapsed.
    pub fn forget(&self) {
        *locked(&self.cached) = None;
    }

    fn fetch(&self) -> Result<Credentials> {
        let transport = &self.transport;
        match &self.source {
            Source::Keys(keys) => Ok(keys.clone()),
            Source::Profile(name) => match Profile::read(name)?.source()? {
                Some(ProfileSource::Keys(keys)) => Ok(keys),
                Some(ProfileSource::WebIdentity(role)) => role.fetch(transport, &self.region),
                Some(ProfileSource::Process(command)) => profile::run_process(&command),
                None => Err(Error::config(format!(
                    "the AWS profile {name} has no credentials in ~/.aws/credentials or \
                     ~/.aws/config; correct its name, or name those files in \
                     AWS_SHARED_CREDENTIALS_FILE and AWS_CONFIG_FILE"
                ))),
            },
            Source::WebIdentity(role) => role.fetch(transport, &self.region),
            Source::Container(container) => container.fetch(transport),
            Source::Instance(instance) => instance.fetch(transport)?.ok_or_else(none_found),
        }
    }
}

fn choose_source(settings: &S3) -> Result<Source> {
    if let Some(name) = &settings.profile {
        return Ok(Source::Profile(name.clone()));
    }
    if let Some(keys) = given_keys(settings)? {
        return Ok(Source::Keys(keys));
    }
    if let Some(name) = env_var(&["AWS_PROFILE"]) {
        return Ok(Source::Profile(name));
    }
    if let Some(role) = WebIdentity::from_env() {
        return Ok(Source::WebIdentity(role));
    }
    if Profile::read("default")?.source()?.is_some() {
        return Ok(Source::Profile("default".into()));
    }
    if let Some(container) = Container::from_env()? {
        return Ok(Source::Container(container));
    }
    Instance::from_env().map(Source::Instance).ok_or_else(none_found)
}

/// The access key in the settings or the environment. Each half may come from either.
fn given_keys(settings: &S3) -> Result<Option<Credentials>> {
    let file = settings.secret_access_key_file.as_deref();
    let from_file = file.map(read_secret).transpose().map_err(Error::config)?;
    let token = env_var(&["AWS_SESSION_TOKEN"]).filter(|_| from_file.is_none());
    let secret =
        from_file.map(|secret| secret.to_string()).or_else(|| env_var(&["AWS_SECRET_ACCESS_KEY"]));
    let key_id = settings.access_key_id.clone().or_else(|| env_var(&["AWS_ACCESS_KEY_ID"]));
    match (key_id, secret) {
        (Some(key_id), Some(secret)) => Ok(Some(Credentials::new(key_id, secret, token))),
        (None, None) => Ok(None),
        _ => Err(Error::config(
            "S3 needs credentials, and only half of an access key is given; set access_key_id and \
             secret_access_key_file in [s3], or AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY",
        )),
    }
}

fn none_found() -> Error {
    Error::config(
        "S3 needs credentials, and there is no access key, profile, web identity, container role \
         or instance role; set access_key_id and secret_access_key_file in [s3], or give this \
         machine a role",
    )
}
