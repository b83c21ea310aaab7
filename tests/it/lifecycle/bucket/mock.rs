//! A stand-in for the bucket `audit`, with versioning and Object Lock. It checks no signature.
//!
//! Its listings have Google's namespace and short pages, and its clock shows whole seconds and
//! moves only when a test says so.

use std::sync::{Arc, Mutex, MutexGuard};

use jiff::{SignedDuration, Timestamp};

use super::server::{Reply, Request, Server};

const PAGE: usize = 2;
const NAMESPACE: &str = "http://doc.s3.amazonaws.com/2006-03-01";

#[derive(Clone)]
pub struct Stored {
    pub key: String,
    pub id: String,
    /// `None` for a delete marker.
    pub content: Option<Vec<u8>>,
    pub locked_until: Option<Timestamp>,
    written_at: Timestamp,
}

/// May replace the reply that the bucket would give. It is shown that of a GET, which changes
/// nothing, and else `None`.
type Fault = Box<dyn FnMut(&Request, Option<Reply>) -> Option<Reply> + Send>;

pub struct State {
    /// Oldest first.
    pub versions: Vec<Stored>,
    now: Timestamp,
    written: usize,
    fault: Option<Fault>,
    /// Versions that arrive just before the first request for a path.
    arriving: Option<(String, Vec<Stored>)>,
}

pub struct MockBucket {
    pub server: Server,
    state: Arc<Mutex<State>>,
}

impl MockBucket {
    pub fn start() -> Self {
        let now = "2026-03-01T12:00:00Z".parse().unwrap();
        let state = Arc::new(Mutex::new(State {
            versions: vec![],
            now,
            written: 0,
            fault: None,
            arriving: None,
        }));
        let shared = state.clone();
        let server = Server::start(move |request| {
            let mut state = shared.lock().unwrap();
            if let Some((_, versions)) = state.arriving.take_if(|(path, _)| *path == request.path) {
                state.versions.extend(versions);
            }
            let usual = (request.method == "GET").then(|| state.answer(request));
            let faulty = state.fault.as_mut().and_then(|fault| fault(request, usual));
            faulty.unwrap_or_else(|| state.answer(request))
        });
        Self { server, state }
    }

    pub fn endpoint(&self) -> String {
        self.server.endpoint()
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap()
    }

    pub fn fail(
        &self,
        fault: impl FnMut(&Request, Option<Reply>) -> Option<Reply> + Send + 'static,
    ) {
        self.state().fault = Some(Box::new(fault));
    }

    pub fn add_before_reading(&self, path: &str, versions: Vec<Stored>) {
        self.state().arriving = Some((path.into(), versions));
    }

    /// Moves the clock on by an hour, and returns a time within that hour.
    pub fn pass_time(&self) -> Timestamp {
        let mut state = self.state();
        state.now += SignedDuration::from_hours(1);
        state.now - SignedDuration::from_mins(30)
    }

    /// The keys that a plain listing gives.
    pub fn keys(&self, prefix: &str) -> Vec<String> {
        self.state().current(prefix).into_iter().map(|it| it.key).collect()
    }

    /// Sends a plain DELETE for each key that begins with `prefix`, and returns those keys.
    pub fn delete(&self, prefix: &str) -> Vec<String> {
        let keys = self.keys(prefix);
        for key in &keys {
            self.state().add(key, None, None);
        }
        keys
    }
}

impl State {
    pub fn add(&mut self, key: &str, content: Option<Vec<u8>>, locked_until: Option<Timestamp>) {
        self.written += 1;
        let id = format!("v{}", self.written);
        let written_at = self.now;
        self.versions.push(Stored { key: key.into(), id, content, locked_until, written_at });
    }

    /// With each, whether it is its key's latest. By key, and then newest first.
    fn listed(&self, prefix: &str) -> Vec<(Stored, bool)> {
        let mut all: Vec<_> =
            self.versions.iter().rev().filter(|it| it.key.starts_with(prefix)).cloned().collect();
        all.sort_by_key(|it| it.key.clone());
        let is_latest = |at: usize| at == 0 || all[at - 1].key != all[at].key;
        all.iter().enumerate().map(|(at, it)| (it.clone(), is_latest(at))).collect()
    }

    pub fn current(&self, prefix: &str) -> Vec<Stored> {
        let listed = self.listed(prefix).into_iter();
        listed.filter(|(it, is_latest)| *is_latest && it.content.is_some()).map(|it| it.0).collect()
    }

    fn answer(&mut self, request: &Request) -> Reply {
        let key = request.path.strip_prefix("/audit").unwrap_or(&request.path);
        let key = key.trim_start_matches('/');
        if key.is_empty() && request.query.contains_key("versions") {
            return self.list_versions(request);
        }
        if key.is_empty() {
            return self.list_objects(request);
        }
        let id = request.query.get("versionId");
        let is_meant = |it: &Stored| it.key == key && id.is_none_or(|id| *id == it.id);
        let at = self.versions.iter().rposition(is_meant);
        let is_retention = request.query.contains_key("retention");
        match (request.method.as_str(), at) {
            ("PUT", _) if !is_retention => {
                let until = request.header("x-amz-object-lock-retain-until-date");
                self.add(key, Some(request.body.clone()), until.map(|it| it.parse().unwrap()));
                Reply::new(200, "")
            }
            ("DELETE", _) if id.is_none() => {
                self.add(key, None, None);
                Reply::new(204, "")
            }
            (_, None) => Reply::error(404, "NoSuchKey"),
            (_, Some(at)) if is_retention => retention(request, &mut self.versions[at]),
            ("DELETE", Some(at)) if self.versions[at].locked_until > Some(Timestamp::now()) => {
                Reply::error(403, "AccessDenied")
            }
            ("DELETE", Some(at)) => {
                self.versions.remove(at);
                Reply::new(204, "")
            }
            (_, Some(at)) => read(request, &self.versions[at]),
        }
    }

    fn list_objects(&self, request: &Request) -> Reply {
        let after = request.query.get("continuation-token").or(request.query.get("marker"));
        let mut objects = self.current(&request.query["prefix"]);
        objects.retain(|it| after.is_none_or(|after| it.key > *after));
        let mut body = format!("<IsTruncated>{}</IsTruncated>", objects.len() > PAGE);
        if objects.len() > PAGE {
            let token = &objects[PAGE - 1].key;
            body += &format!("<NextContinuationToken>{token}</NextContinuationToken>");
        }
        for Stored { key, content, .. } in objects.into_iter().take(PAGE) {
            let size = content.unwrap().len();
            body += &format!("<Contents><Key>{key}</Key><Size>{size}</Size></Contents>");
        }
        Reply::new(200, format!("<ListBucketResult xmlns='{NAMESPACE}'>{body}</ListBucketResult>"))
    }

    fn list_versions(&self, request: &Request) -> Reply {
        let mut versions = self.listed(&request.query["prefix"]);
        if let Some(id) = request.query.get("version-id-marker") {
            versions.drain(..=versions.iter().position(|it| it.0.id == *id).unwrap());
        }
        let mut body = format!("<IsTruncated>{}</IsTruncated>", versions.len() > PAGE);
        if versions.len() > PAGE {
            let Stored { key, id, .. } = &versions[PAGE - 1].0;
            body += &format!("<NextKeyMarker>{key}</NextKeyMarker>");
            body += &format!("<NextVersionIdMarker>{id}</NextVersionIdMarker>");
        }
        for (Stored { key, id, content, written_at, .. }, is_latest) in versions.iter().take(PAGE) {
            let tag = if content.is_some() { "Version" } else { "DeleteMarker" };
            let size = content.as_ref().map_or(0, Vec::len);
            body += &format!(
                "<{tag}><Key>{key}</Key><VersionId>{id}</VersionId><Size>{size}</Size><IsLatest>\
                 {is_latest}</IsLatest><LastModified>{written_at}</LastModified></{tag}>"
            );
        }
        Reply::new(200, format!("<ListVersionsResult>{body}</ListVersionsResult>"))
    }
}

fn read(request: &Request, stored: &Stored) -> Reply {
    let Some(content) = &stored.content else {
        return Reply::error(404, "NoSuchKey").with("x-amz-delete-marker", true);
    };
    if request.header("if-match").is_some_and(|etag| etag != stored.id) {
        return Reply::error(412, "PreconditionFailed");
    }
    let Some(range) = request.header("range") else {
        return Reply::new(200, content.clone()).with("etag", &stored.id);
    };
    let start: usize = range.trim_start_matches("bytes=").trim_end_matches('-').parse().unwrap();
    let range = format!("bytes {start}-{}/{}", content.len() - 1, content.len());
    Reply::new(206, &content[start..]).with("etag", &stored.id).with("content-range", range)
}

fn retention(request: &Request, stored: &mut Stored) -> Reply {
    if request.method == "GET" {
        let Some(until) = stored.locked_until else {
            return Reply::error(404, "NoSuchObjectLockConfiguration");
        };
        let body = format!("<Mode>GOVERNANCE</Mode><RetainUntilDate>{until}</RetainUntilDate>");
        return Reply::new(200, format!("<Retention>{body}</Retention>"));
    }
    let body = str::from_utf8(&request.body).unwrap();
    let date = body.split_once("<RetainUntilDate>").unwrap().1.split_once('<').unwrap().0;
    let until = Some(date.parse().unwrap());
    if until < stored.locked_until {
        return Reply::error(403, "AccessDenied");
    }
    stored.locked_until = until;
    Reply::new(200, "")
}
