//! Streams one object into a file, and goes on where a broken connection left off.

use std::{
    io::{self, Read},
    os::unix::fs::FileExt,
};

use reqwest::{
    StatusCode,
    blocking::Response,
    header::{CONTENT_RANGE, ETAG, HeaderName},
};

use super::{
    client::{Client, Request},
    failure::{self, Failure, FailureKind},
    transport,
};
use crate::object_storage::scratch::ScratchFile;

/// The largest object that one request can upload, and so the largest that is ours.
pub const MAX_OBJECT_BYTES: u64 = 5 << 30;

/// A download that has begun.
struct Download {
    target: ScratchFile,
    received: u64,
    /// The whole length, if the service stated it.
    length: Option<u64>,
    /// Identifies the content, so that the parts of two versions are never joined.
    etag: Option<String>,
}

/// Downloads the whole object into the file that `create` makes, which is told the object's length
/// if the service states it.
pub fn download(
    client: &Client,
    mut request: Request<'_>,
    create: impl Fn(Option<u64>) -> io::Result<ScratchFile>,
) -> Result<std::fs::File, Failure> {
    let mut unfinished = None::<Download>;
    failure::retry(|| {
        request.headers = unfinished.as_ref().map(Download::rest).unwrap_or_default();
        let reply = client.send(&request).inspect_err(|failure| {
            if failure.kind == FailureKind::Replaced {
                unfinished = None;
            }
        })?;
        let mut download = match unfinished.take() {
            Some(download) if download.is_continued_by(&reply) => download,
            _ => Download::begin(&reply, &create)?,
        };
        match download.receive(reply) {
            Ok(()) => Ok(download.target.file),
            Err(failure) => {
                unfinished = Some(download);
                Err(failure)
            }
        }
    })
}

impl Download {
    fn begin(
        reply: &Response,
        create: impl Fn(Option<u64>) -> io::Result<ScratchFile>,
    ) -> Result<Self, Failure> {
        if reply.status() == StatusCode::PARTIAL_CONTENT {
            let cause = "the service sent another part than was asked for; try again";
            return Err(Failure::new(FailureKind::Replaced, cause));
        }
        let length = reply.content_length();
        let download = Self {
            target: create(length).map_err(not_stored)?,
            received: 0,
            length,
            etag: header(reply, ETAG).map(String::from),
        };
        download.check_room(length.unwrap_or(0))?;
        Ok(download)
    }

    /// The headers that ask for what is still missing. Without an ETag the download begins again.
    fn rest(&self) -> Vec<(&'static str, String)> {
        let Some(etag) = &self.etag else { return Vec::new() };
        vec![("if-match", etag.clone()), ("range", format!("bytes={}-", self.received))]
    }

    fn is_continued_by(&self, reply: &Response) -> bool {
        let start = format!("bytes {}-", self.received);
        reply.status() == StatusCode::PARTIAL_CONTENT
            && header(reply, ETAG) == self.etag.as_deref()
            && header(reply, CONTENT_RANGE).is_some_and(|range| range.starts_with(&start))
    }

    fn receive(&mut self, mut reply: Response) -> Result<(), Failure> {
        let mut buffer = vec![0; 64 << 10];
        loop {
            let count = reply.read(&mut buffer).map_err(transport::cut)?;
            if count == 0 {
                break;
            }
            self.check_room(self.received + count as u64)?;
            self.target.file.write_all_at(&buffer[..count], self.received).map_err(not_stored)?;
            self.received += count as u64;
        }
        if self.length.is_some_and(|length| length != self.received) {
            return Err(transport::cut(io::ErrorKind::UnexpectedEof.into()));
        }
        Ok(())
    }

    fn check_room(&self, length: u64) -> Result<(), Failure> {
        if length > MAX_OBJECT_BYTES {
            let cause = "it is larger than 5 GiB, which no segment is; check who wrote it";
            return Err(Failure::new(FailureKind::Other, cause));
        }
        if length > self.target.capacity {
            return Err(not_stored(io::ErrorKind::StorageFull.into()));
        }
        Ok(())
    }
}

fn header(reply: &Response, name: HeaderName) -> Option<&str> {
    reply.headers().get(name)?.to_str().ok()
}

fn not_stored(cause: io::Error) -> Failure {
    let cure = "make room for one segment in the data folder or in $TMPDIR";
    Failure::new(FailureKind::Other, format!("it cannot be held here ({cause}); {cure}"))
}
