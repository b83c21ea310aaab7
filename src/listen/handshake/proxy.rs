//! Takes the PROXY header off a connection, and reports the connections that are refused for one.
//!
//! The header is peeked at until it is whole. So a slow one holds no memory, and no byte after it
//! leaves the kernel.

use std::{io::Read, mem::MaybeUninit};

use rustix::net::{RecvFlags, recv};
use socket2::Socket;
use tokio::io::unix::AsyncFd;

use crate::listen::{
    intake::{Intake, Settings},
    peer::{
        Peer,
        proxy_header::{self, Header, MAX_HEADER_BYTES, Refusal},
    },
    problems::Cause,
};

/// Reads the header of a listed balancer. It returns `None` if the balancer leaves without a byte,
/// as a plain health check does.
pub async fn read_header(socket: &AsyncFd<Socket>) -> Option<Result<Header, Refusal>> {
    let parsed = peek_until(socket, proxy_header::parse, |it| *it != Err(Refusal::Unfinished));
    Some(parsed.await?.and_then(|header| {
        let consumed = socket.get_ref().read_exact(&mut vec![0; header.length]);
        consumed.map(|()| header).map_err(|_| Refusal::Unfinished)
    }))
}

/// Waits for a connection's first bytes, and returns whether they are a header. They stay unread.
pub async fn comes_next(socket: &AsyncFd<Socket>) -> bool {
    peek_until(socket, proxy_header::begins_with_header, Option::is_some).await == Some(Some(true))
}

/// Applies `judge` to the unread bytes until its verdict is final, or no more can come. It returns
/// `None` if the connection ends with nothing to read.
async fn peek_until<T>(
    socket: &AsyncFd<Socket>,
    judge: fn(&[u8]) -> T,
    is_final: fn(&T) -> bool,
) -> Option<T> {
    loop {
        let mut readiness = socket.readable().await.ok()?;
        let verdict = peek(socket.get_ref(), judge);
        if readiness.ready().is_read_closed() || verdict.as_ref().is_some_and(is_final) {
            return verdict;
        }
        readiness.clear_ready();
    }
}

fn peek<T>(socket: &Socket, judge: fn(&[u8]) -> T) -> Option<T> {
    let mut buffer = [MaybeUninit::<u8>::uninit(); MAX_HEADER_BYTES];
    let ((bytes, _), _) = recv(socket, &mut buffer[..], RecvFlags::PEEK).ok()?;
    (!bytes.is_empty()).then(|| judge(bytes))
}

/// Counts a refused connection, and explains it in the daemon's log and in `status`.
pub fn refuse(intake: &Intake, settings: &Settings, peer: &Peer, refusal: &Refusal) {
    settings.counters.refused_protocol.inc();
    let explanation = refusal.explanation();
    intake.warn(refusal.name(), format_args!("{peer} is refused, since it {explanation}"));
    intake.problems.raise(Cause::ProxyHeader, || format!("refuses {peer}, which {explanation}"));
}
