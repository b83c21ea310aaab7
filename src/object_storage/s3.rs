//! The few S3 calls that archives and backups need. Each has a timeout and is tried three times.

use std::{
    io::{self, BufRead, Read},
    path::Path,
    time::Duration,
};

use base64::{Engine, prelude::BASE64_STANDARD};
use md5::{Digest, Md5};
use reqwest::{
    Method, StatusCode,
    blocking::{Body, Client, Response},
};
use rusty_s3::{Credentials, S3Action, UrlStyle, actions::ListObjectsV2};

use crate::{
    clock,
    config::{
        s3::{LockMode, S3},
        values::read_secret,
    },
    disk,
    error::{Error, FileContext, Result},
    http,
    store::Segment,
    tls,
};

const MAX_ATTEMPTS: u32 = 3;
/// The timeout for a response, and for each read of its body.
const TIMEOUT: Duration = Duration::from_secs(30);
/// An upload gets one more second for every so many bytes.
const MIN_UPLOAD_BYTES_PER_SECOND: u64 = 50_000;
const SIGNATURE_LIFETIME: Duration = Duration::from_secs(900);
const MAX_REPLY_BYTES: u64 = 16 << 20;
const MAX_OBJECT_BYTES: u64 = 5 << 30;
/// A listing fails after this many pages, of a thousand keys each.
const MAX_PAGES: usize = 10_000;

/// A client for the keys under one prefix of an S3 bucket. Every call blocks the thread.
pub(super) struct Bucket {
    bucket: rusty_s3::Bucket,
    /// Empty, or ending in a slash.
    prefix: String,
    credentials: Credentials,
    client: Client,
    lock: Option<(LockMode, u32)>,
}

fn env_var(names: &[&str]) -> Option<String> {
    names.iter().find_map(|name| std::env::var(name).ok().filter(|value| !value.is_empty()))
}

fn credentials(settings: &S3) -> Result<Credentials> {
    let from_file = settings
        .secret_access_key_file
        .as_deref()
        .map(read_secret)
        .transpose()
        .map_err(Error::config)?;
    let token = env_var(&["AWS_SESSION_TOKEN"]).filter(|_| from_file.is_none());
    let secret =
        from_file.map(|secret| secret.to_string()).or_else(|| env_var(&["AWS_SECRET_ACCESS_KEY"]));
    let key = settings.access_key_id.clone().or_else(|| env_var(&["AWS_ACCESS_KEY_ID"]));
    let (Some(key), Some(secret)) = (key, secret) else {
        return Err(Error::config(
            "S3 needs credentials; set access_key_id and secret_access_key_file in [s3], or \
             AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY",
        ));
    };
    Ok(match token {
        Some(token) => Credentials::new_with_token(key, secret, token),
        None => Credentials::new(key, secret),
    })
}

impl Bucket {
    /// Builds the client from the settings, or else the AWS environment variables. It sends no
    /// request.
    pub fn open(name: &str, prefix: &str, settings: &S3) -> Result<Self> {
        let region =
            settings.region.clone().or_else(|| env_var(&["AWS_REGION", "AWS_DEFAULT_REGION"]));
        let region = region.unwrap_or_else(|| "us-east-1".into());
        let endpoint = settings
            .endpoint
            .clone()
            .or_else(|| env_var(&["AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL"]));
        // Other services, and names with dots, take the bucket in the path.
        let style = if endpoint.is_none() && !name.contains('.') {
            UrlStyle::VirtualHost
        } else {
            UrlStyle::Path
        };
        let endpoint = endpoint.unwrap_or_else(|| format!("https://s3.{region}.amazonaws.com"));
        let unusable = |cause: String| {
            Error::config(format!(
                "the bucket {name} at {endpoint} is no usable address ({cause}); correct it in [s3]"
            ))
        };
        let url = endpoint.parse().map_err(|cause: url::ParseError| unusable(cause.to_string()))?;
        let bucket = rusty_s3::Bucket::new(url, style, name.to_owned(), region)
            .map_err(|it| unusable(it.to_string()))?;
        let builder = Client::builder().use_preconfigured_tls(
            tls::client_config(settings.ca.as_deref(), None).map_err(Error::config)?,
        );
        let client = builder
            .timeout(TIMEOUT)
            .connect_timeout(TIMEOUT)
            .no_proxy()
            .redirect(reqwest::redirect::Policy::none());
        Ok(Self {
            bucket,
            prefix: if prefix.is_empty() { String::new() } else { format!("{prefix}/") },
            credentials: credentials(settings)?,
            client: client.build().map_err(|cause| Error::io(http::explain(cause)))?,
            lock: settings.object_lock.zip(settings.object_lock_days),
        })
    }

    fn failure(&self, action: &str, key: &str, cause: impl std::fmt::Display) -> Error {
        Error::io(format!(
            "cannot {action} s3://{}/{}{key}: {cause}",
            self.bucket.name(),
            self.prefix
        ))
    }

    /// Retries with backoff after a network error, a 5xx or a 429. Returns `None` if the key does
    /// not exist.
    fn send_with_retry(
        &self,
        action: &str,
        key: &str,
        send: impl Fn() -> Result<reqwest::Result<Response>>,
    ) -> Result<Option<Response>> {
        let mut cause = String::new();
        for attempt in 0..MAX_ATTEMPTS {
            std::thread::sleep(Duration::from_millis(300) * attempt * attempt);
            let reply = match send()? {
                Ok(reply) if reply.status().is_success() => return Ok(Some(reply)),
                Ok(reply) => reply,
                Err(error) => {
                    cause = format!("{}; check the endpoint and the network", http::explain(error));
                    continue;
                }
            };
            let status = reply.status();
            let body = String::from_utf8_lossy(&read_at_most(reply, 64 << 10).unwrap_or_default())
                .into_owned();
            let element = |name| Some(body.split_once(&format!("<{name}>"))?.1.split_once('<')?.0);
            if status == StatusCode::NOT_FOUND && element("Code") == Some("NoSuchKey") {
                return Ok(None);
            }
            let said = [element("Code"), element("Message")]
                .into_iter()
                .flatten()
                .collect::<Vec<_>>()
                .join(": ");
            cause = format!(
                "the service answers {status} ({said}); check the bucket, its region and the \
                 credentials"
            );
            if !status.is_server_error() && status != StatusCode::TOO_MANY_REQUESTS {
                break;
            }
        }
        Err(self.failure(action, key, cause))
    }

    /// The keys under `folder`, without it, and their lengths.
    pub fn list(&self, folder: &str) -> Result<Vec<(String, u64)>> {
        let prefix = format!("{}{folder}", self.prefix);
        let mut token = None::<String>;
        let mut keys = Vec::new();
        for _ in 0..MAX_PAGES {
            let mut request = self.bucket.list_objects_v2(Some(&self.credentials));
            request.with_prefix(&prefix);
            if let Some(token) = &token {
                request.with_continuation_token(token.clone());
            }
            let reply = self.send_with_retry("list", folder, || {
                Ok(self.client.get(request.sign(SIGNATURE_LIFETIME)).send())
            })?;
            let body = reply.map(|reply| read_at_most(reply, MAX_REPLY_BYTES)).transpose();
            let body =
                body.map_err(|cause| self.failure("list", folder, cause))?.unwrap_or_default();
            let page =
                ListObjectsV2::parse_response(&String::from_utf8_lossy(&body)).map_err(|_| {
                    self.failure("list", folder, "the answer is no S3 listing; check the endpoint")
                })?;
            keys.extend(
                page.contents
                    .iter()
                    .filter_map(|it| Some((it.key.strip_prefix(&prefix)?.into(), it.size?))),
            );
            token = page.next_continuation_token;
            if token.is_none() {
                return Ok(keys);
            }
        }
        Err(self.failure(
            "list",
            folder,
            "the listing does not end; give this log a prefix of its own",
        ))
    }

    fn get(&self, key: &str) -> Result<Option<Response>> {
        let object = format!("{}{key}", self.prefix);
        let request = self.bucket.get_object(Some(&self.credentials), &object);
        self.send_with_retry("read", key, || {
            Ok(self.client.get(request.sign(SIGNATURE_LIFETIME)).send())
        })
    }

    /// Reads a whole object, or returns `None` if there is none. One over `limit` bytes is an
    /// error.
    pub fn read(&self, key: &str, limit: usize) -> Result<Option<Vec<u8>>> {
        let read = |reply| {
            read_at_most(reply, limit as u64).map_err(|cause| self.failure("read", key, cause))
        };
        self.get(key)?.map(read).transpose()
    }

    /// Streams an object into a file. A missing object is an error.
    pub fn download(&self, key: &str, path: &Path) -> Result<()> {
        let reply =
            self.get(key)?.ok_or_else(|| self.failure("read", key, "it is gone; try again"))?;
        let mut file = disk::open_for_writing(path, disk::SHARED).cannot("write", path)?;
        io::copy(&mut reply.take(MAX_OBJECT_BYTES), &mut file).map_err(|cause| {
            let cause = format!("{cause}; check the network and the room in {}", path.display());
            self.failure("download", key, cause)
        })?;
        Ok(())
    }

    /// Stores a small object from memory.
    pub fn write(&self, key: &str, bytes: &[u8]) -> Result<()> {
        self.put(key, &Md5::digest(bytes), bytes.len() as u64, || Ok(bytes.to_vec().into()))
    }

    /// Stores the first `length` bytes of a segment, which is read once beforehand for its MD5.
    pub fn upload(&self, key: &str, segment: &Segment, length: u64) -> Result<()> {
        let mut digest = Md5::new();
        let mut content = segment.bytes(0, length);
        loop {
            let chunk = content.fill_buf().cannot("read", &segment.path)?;
            if chunk.is_empty() {
                break;
            }
            digest.update(chunk);
            let count = chunk.len();
            content.consume(count);
        }
        self.put(key, &digest.finalize(), length, || {
            Ok(Body::sized(segment.reopen()?.take(length), length))
        })
    }

    /// The service checks the body against `md5`, which Object Lock also demands.
    fn put(
        &self,
        key: &str,
        md5: &[u8],
        length: u64,
        body: impl Fn() -> Result<Body>,
    ) -> Result<()> {
        let mut headers = vec![("content-md5", BASE64_STANDARD.encode(md5))];
        if let Some((mode, days)) = self.lock {
            let until =
                clock::now().plus_days(days).civil().strftime("%Y-%m-%dT%H:%M:%SZ").to_string();
            headers.extend([
                ("x-amz-object-lock-mode", mode.name().into()),
                ("x-amz-object-lock-retain-until-date", until),
            ]);
        }
        let object = format!("{}{key}", self.prefix);
        let mut action = self.bucket.put_object(Some(&self.credentials), &object);
        for (name, value) in &headers {
            action.headers_mut().insert(*name, value.clone());
        }
        let sent = self.send_with_retry("write", key, || {
            let mut request = self.client.request(Method::PUT, action.sign(SIGNATURE_LIFETIME));
            for (name, value) in &headers {
                request = request.header(*name, value);
            }
            let timeout = TIMEOUT + Duration::from_secs(length / MIN_UPLOAD_BYTES_PER_SECOND);
            Ok(request.timeout(timeout).body(body()?).send())
        })?;
        if sent.is_none() {
            let cause = "the service does not know the key; check the endpoint";
            return Err(self.failure("write", key, cause));
        }
        Ok(())
    }

    /// Deletes an object. It is no error if there is none.
    pub fn remove(&self, key: &str) -> Result<()> {
        let object = format!("{}{key}", self.prefix);
        let request = self.bucket.delete_object(Some(&self.credentials), &object);
        self.send_with_retry("remove", key, || {
            Ok(self.client.delete(request.sign(SIGNATURE_LIFETIME)).send())
        })?;
        Ok(())
    }
}

fn read_at_most(reply: Response, limit: u64) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let count = reply.take(limit + 1).read_to_end(&mut bytes)?;
    if count as u64 > limit {
        return Err(io::Error::other(format!("the answer is larger than {limit} bytes")));
    }
    Ok(bytes)
}
