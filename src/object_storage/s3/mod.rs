//! The S3 calls that archives and backups need. Each has a timeout and a limited number of retries.

mod client;
mod credentials;
mod download;
mod failure;
mod listing;
mod transport;
mod xml;

use std::path::{Path, PathBuf};

use base64::{Engine, prelude::BASE64_STANDARD};
use client::{Client, Payload, Request};
use failure::{Failure, FailureKind};
use listing::{Page, Query};
use md5::{Digest, Md5};
use rusty_s3::Method;

use super::{
    scratch::ScratchFile,
    versions::{Version, Versions},
};
use crate::{
    clock,
    config::s3::{LockMode, S3},
    disk,
    entry::Micros,
    error::{Error, Result},
    store::Segment,
};

const MAX_REPLY_BYTES: usize = 16 << 20;
/// A listing fails after this many pages, of a thousand keys each.
const MAX_PAGES: usize = 10_000;

/// An object's retention under Object Lock.
#[derive(Clone, Copy)]
pub(super) struct Lock {
    pub mode: LockMode,
    pub until: Micros,
}

impl Lock {
    fn date(self) -> String {
        self.until.civil().strftime("%Y-%m-%dT%H:%M:%SZ").to_string()
    }
}

/// A client for the keys under one prefix of an S3 bucket. Every call blocks the thread.
pub(super) struct Bucket {
    client: Client,
    /// Empty, or ending in a slash.
    prefix: String,
    settings: S3,
    /// The versions up to some time, if reads and listings are to show the bucket as it was then.
    past: Option<Versions>,
}

impl Bucket {
    /// Builds the client. It sends no request.
    pub fn open(name: &str, prefix: &str, settings: &S3) -> Result<Self> {
        Ok(Self {
            client: Client::new(name, settings)?,
            prefix: if prefix.is_empty() { String::new() } else { format!("{prefix}/") },
            settings: settings.clone(),
            past: None,
        })
    }

    /// Obtains credentials, without using them.
    pub fn check_credentials(&self) -> Result<()> {
        self.client.credentials.current().map(drop)
    }

    /// Makes reads and listings show only these versions.
    pub fn show_only(&mut self, versions: Versions) {
        self.past = Some(versions);
    }

    /// The keys that begin with `start`, and their lengths.
    pub fn list(&self, start: &str) -> Result<Vec<(String, u64)>> {
        if let Some(past) = &self.past {
            let keys = past.keys().filter(|key| key.starts_with(start));
            let current = keys.filter_map(|key| past.current(key));
            return Ok(current.map(|it| (it.key.clone(), it.length)).collect());
        }
        let query = vec![("list-type", "2".into())];
        let listed = self.list_pages(start, query, "s3:ListBucket", listing::objects);
        let listed = listed.map_err(|failure| self.error("list", start, failure))?;
        listed.into_iter().map(|(key, length)| Ok((self.relative(&key, start)?, length))).collect()
    }

    /// The versions of the keys that begin with `start`, or `None` if that listing is denied.
    pub fn versions(&self, start: &str) -> Result<Option<Versions>> {
        if let Some(past) = &self.past {
            return Ok(Some(past.under(start)));
        }
        let query = vec![("versions", String::new())];
        let listed = match self.list_pages(start, query, "s3:ListBucketVersions", listing::versions)
        {
            Ok(listed) => listed,
            Err(failure) if failure.kind == FailureKind::Unsupported => Vec::new(),
            Err(failure) if failure.kind == FailureKind::Denied => return Ok(None),
            Err(failure) => return Err(self.error("list the versions in", start, failure)),
        };
        let relative = |it: Version| Ok(Version { key: self.relative(&it.key, start)?, ..it });
        listed.into_iter().map(relative).collect::<Result<_>>().map(Some)
    }

    fn list_pages<T>(
        &self,
        start: &str,
        mut query: Query,
        permission: &'static str,
        parse: fn(&[u8]) -> Option<Page<T>>,
    ) -> Result<Vec<T>, Failure> {
        let mut items = Vec::new();
        for _ in 0..MAX_PAGES {
            let mut request = self.request(Method::Get, "", None, permission);
            request.object.clear();
            request.query = query.clone();
            request.query.push(("prefix", format!("{}{start}", self.prefix)));
            let page = parse(&self.call(&request, MAX_REPLY_BYTES)?).ok_or_else(|| {
                Failure::new(FailureKind::Other, "the reply is no S3 listing; check the endpoint")
            })?;
            items.extend(page.items);
            match page.next {
                None => return Ok(items),
                Some(next) if next == query => break,
                Some(next) => query = next,
            }
        }
        let cause = "the listing does not end; give this log a prefix of its own";
        Err(Failure::new(FailureKind::Other, cause))
    }

    /// A listed key without this client's prefix.
    fn relative(&self, object: &str, start: &str) -> Result<String> {
        let key = object.strip_prefix(&self.prefix).filter(|key| key.starts_with(start));
        key.map(String::from).ok_or_else(|| {
            let cause = format!("the reply names {object}, which is elsewhere; check the endpoint");
            self.error("list", start, Failure::new(FailureKind::Other, cause))
        })
    }

    /// Reads a whole object or version, or returns `None` if there is none. One over `limit` bytes
    /// is an error.
    pub fn read(&self, key: &str, version: Option<&str>, limit: usize) -> Result<Option<Vec<u8>>> {
        match self.get(key, version).and_then(|request| self.call(&request, limit)) {
            Ok(body) => Ok(Some(body)),
            Err(failure) if failure.is_absence() => Ok(None),
            Err(failure) => Err(self.error("read", key, failure)),
        }
    }

    /// Whether the service says that a delete marker hides `key`.
    pub fn has_delete_marker(&self, key: &str) -> Result<bool> {
        let request = self.request(Method::Get, key, None, "s3:GetObject");
        match failure::retry(|| self.client.send(&request)) {
            Ok(_) => Ok(false),
            Err(failure) if failure.is_absence() => Ok(failure.kind == FailureKind::DeleteMarker),
            Err(failure) => Err(self.error("read", key, failure)),
        }
    }

    /// Streams an object into a file. A missing object is an error.
    pub fn download(&self, key: &str, path: &Path) -> Result<()> {
        let create = |_| {
            let file = disk::open_for_writing(path, disk::SHARED)?;
            file.set_len(0)?;
            Ok(ScratchFile { file, capacity: download::MAX_OBJECT_BYTES })
        };
        self.get(key, None)
            .and_then(|request| download::download(&self.client, request, create))
            .map_err(|failure| self.error("download", key, failure))?;
        Ok(())
    }

    /// Downloads a segment into an unnamed file: in memory, or else in one of `folders`.
    pub fn segment(
        &self,
        key: &str,
        version: Option<&str>,
        first: u64,
        folders: &[PathBuf],
    ) -> Result<Segment> {
        let create = |length| ScratchFile::create(length, folders);
        let file = self
            .get(key, version)
            .and_then(|request| download::download(&self.client, request, create))
            .map_err(|failure| self.error("read", key, failure))?;
        Segment::of_file(file, Path::new(&self.address(key)), first)
    }

    /// Stores a small object from memory, in the bucket's default storage class.
    pub fn write(&self, key: &str, bytes: &[u8]) -> Result<()> {
        let request = self.put(key, Payload::Bytes(bytes), &Md5::digest(bytes));
        self.change("write", key, &request)
    }

    /// Stores the first `length` bytes of a segment, which is read once beforehand for its MD5.
    pub fn upload(&self, key: &str, segment: &Segment, length: u64) -> Result<()> {
        let md5 = segment.digest::<Md5>(length)?;
        let mut request = self.put(key, Payload::Segment(segment, length), &md5);
        if let Some(class) = &self.settings.storage_class {
            request.headers.push(("x-amz-storage-class", class.clone()));
        }
        self.change("write", key, &request)
    }

    /// Deletes an object, or one version for good. It is no error if there is none.
    pub fn remove(&self, key: &str, version: Option<&str>) -> Result<()> {
        let permission = version.map_or("s3:DeleteObject", |_| "s3:DeleteObjectVersion");
        match self.call(&self.request(Method::Delete, key, version, permission), MAX_REPLY_BYTES) {
            Err(failure) if !failure.is_absence() => Err(self.error("remove", key, failure)),
            _ => Ok(()),
        }
    }

    /// The lock that the settings give to an object that is written now.
    pub fn new_lock(&self) -> Option<Lock> {
        let (mode, days) = self.settings.object_lock.zip(self.settings.object_lock_days)?;
        Some(Lock { mode, until: clock::now().plus_days(days) })
    }

    /// The lock on an object or version, if the service shows one that has not ended.
    pub fn lock_in_force(&self, key: &str, version: Option<&str>) -> Option<Lock> {
        let mut request = self.request(Method::Get, key, version, "s3:GetObjectRetention");
        request.query.push(("retention", String::new()));
        let body = self.call(&request, MAX_REPLY_BYTES).ok()?;
        let name = xml::find(&body, "Mode")?;
        let modes = [LockMode::Governance, LockMode::Compliance];
        let mode = modes.into_iter().find(|mode| mode.name() == name)?;
        let until = Micros::parse(&xml::find(&body, "RetainUntilDate")?)?;
        (until > clock::now()).then_some(Lock { mode, until })
    }

    /// Locks the current version of an object. The service refuses to shorten a lock.
    pub fn set_lock(&self, key: &str, lock: Lock) -> Result<()> {
        let body = format!(
            "<Retention xmlns=\"http://s3.amazonaws.com/doc/2006-03-01/\"><Mode>{}</Mode>\
             <RetainUntilDate>{}</RetainUntilDate></Retention>",
            lock.mode.name(),
            lock.date()
        );
        let permission = "s3:PutObjectRetention and s3:GetObjectRetention";
        let mut request = self.request(Method::Put, key, None, permission);
        request.query.push(("retention", String::new()));
        request.headers.push(("content-md5", BASE64_STANDARD.encode(Md5::digest(&body))));
        request.payload = Payload::Bytes(body.as_bytes());
        self.change("extend the lock on", key, &request)
    }

    fn request(
        &self,
        method: Method,
        key: &str,
        version: Option<&str>,
        permission: &'static str,
    ) -> Request<'static> {
        Request {
            method,
            object: format!("{}{key}", self.prefix),
            query: version.map(|id| ("versionId", id.to_owned())).into_iter().collect(),
            headers: Vec::new(),
            payload: Payload::None,
            permission,
        }
    }

    /// The request for `version`, or else for the version that this client shows.
    fn get(&self, key: &str, version: Option<&str>) -> Result<Request<'static>, Failure> {
        let version = match (version, &self.past) {
            (None, Some(past)) => {
                let absent = || Failure::new(FailureKind::Absent, "it was not there at that time");
                Some(past.current(key).ok_or_else(absent)?.id.as_str())
            }
            _ => version,
        };
        let permission = version.map_or("s3:GetObject", |_| "s3:GetObjectVersion");
        Ok(self.request(Method::Get, key, version, permission))
    }

    /// The service checks the payload against `md5`, which Object Lock also demands.
    fn put<'a>(&self, key: &str, payload: Payload<'a>, md5: &[u8]) -> Request<'a> {
        let mut request: Request<'a> = self.request(Method::Put, key, None, "s3:PutObject");
        request.payload = payload;
        let headers = &mut request.headers;
        headers.push(("content-md5", BASE64_STANDARD.encode(md5)));
        if let Some(encryption) = self.settings.server_side_encryption {
            headers.push(("x-amz-server-side-encryption", encryption.name().into()));
        }
        if let Some(id) = &self.settings.kms_key_id {
            headers.push(("x-amz-server-side-encryption-aws-kms-key-id", id.clone()));
        }
        if let Some(lock) = self.new_lock() {
            headers.push(("x-amz-object-lock-mode", lock.mode.name().into()));
            headers.push(("x-amz-object-lock-retain-until-date", lock.date()));
            request.permission = "s3:PutObject and s3:PutObjectRetention";
        }
        request
    }

    /// Sends a request with retries, and returns the reply's body.
    fn call(&self, request: &Request<'_>, limit: usize) -> Result<Vec<u8>, Failure> {
        failure::retry(|| transport::read_body(self.client.send(request)?, limit))
    }

    fn change(&self, action: &str, key: &str, request: &Request<'_>) -> Result<()> {
        self.call(request, MAX_REPLY_BYTES).map_err(|failure| self.error(action, key, failure))?;
        Ok(())
    }

    fn address(&self, key: &str) -> String {
        format!("s3://{}/{}{key}", self.client.name(), self.prefix)
    }

    fn error(&self, action: &str, key: &str, failure: Failure) -> Error {
        match failure.kind {
            FailureKind::Local(exit) => Error { exit, message: failure.cause },
            _ => Error::io(format!("cannot {action} {}: {}", self.address(key), failure.cause)),
        }
    }
}
