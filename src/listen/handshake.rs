//! What precedes a connection's records: a balancer's PROXY header, and then the TLS handshake. It
//! also has what to tell the operator when they fail.

pub mod proxy;

use std::{io, sync::Arc, time::Duration};

use rustls::ServerConnection;
use socket2::Socket;
use tokio::{
    io::{Interest, unix::AsyncFd},
    time::error::Elapsed,
};

use super::{
    intake::{Intake, Settings},
    peer::{Certificate, Peer, proxy_header::Refusal},
    socket::register,
    transport::{ReadResult, Transport},
};

/// How long a handshake may go on after a stop. A sender that has finished its half may have
/// written records already.
const STOP_TIMEOUT: Duration = Duration::from_secs(2);

/// Runs one step of a connection's start, for at most `handshake_timeout`. It returns `None` if the
/// listener has stopped and can wait no longer.
async fn within_timeout<T>(
    intake: &Intake,
    settings: &Settings,
    step: impl Future<Output = T>,
) -> Option<Result<T, Elapsed>> {
    let stopped = async {
        intake.stop.cancelled().await;
        tokio::time::sleep(STOP_TIMEOUT).await;
    };
    tokio::select! {
        biased;
        outcome = tokio::time::timeout(settings.table.handshake_timeout(), step) => Some(outcome),
        () = stopped => None,
    }
}

/// Reads a listed balancer's header, and stores its client in `peer`. It returns `None` if the
/// connection is refused or has ended.
pub async fn accept_proxy_header(
    intake: &Intake,
    settings: &Settings,
    socket: Socket,
    peer: &mut Peer,
) -> Option<Socket> {
    let socket = register(socket, Interest::READABLE).ok()?;
    let header = match within_timeout(intake, settings, proxy::read_header(&socket)).await? {
        Ok(header) => header?,
        Err(_) => {
            settings.counters.handshake_limit.inc();
            Err(Refusal::TooSlow(settings.table.handshake_timeout()))
        }
    };
    match header {
        Ok(header) => {
            peer.set_client(header.client);
            Some(socket.into_inner())
        }
        Err(refusal) => {
            proxy::refuse(intake, settings, peer, &refusal);
            None
        }
    }
}

/// Whether a connection sends no data before it ends or the timeout passes, as a health check does.
pub async fn stays_silent(intake: &Intake, settings: &Settings, transport: &mut Transport) -> bool {
    let sends_data = async {
        loop {
            match transport.read(&mut [0]) {
                ReadResult::Bytes(_) => return true,
                ReadResult::End { .. } => return false,
                ReadResult::Nothing => {
                    tokio::task::yield_now().await;
                    transport.readable().await;
                }
            }
        }
    };
    within_timeout(intake, settings, sends_data).await != Some(Ok(true))
}

/// Runs the TLS handshake, and stores the client's certificate in `peer`. It returns `None` if the
/// handshake fails or the sender is not allowed.
pub async fn accept(
    intake: &Intake,
    settings: &Settings,
    tls: Arc<rustls::ServerConfig>,
    socket: Socket,
    peer: &mut Peer,
) -> Option<Transport> {
    let counters = &settings.counters;
    let limit = settings.table.handshake_timeout();
    let socket = register(socket, Interest::READABLE | Interest::WRITABLE).ok()?;
    let handshake = async {
        // A silent connection waits here, and takes no room from those that speak.
        if proxy::comes_next(&socket).await {
            return Ok(None);
        }
        let _lease = intake.memory.lease_handshake().await;
        negotiate(&socket, tls).await.map(Some)
    };
    let session = match within_timeout(intake, settings, handshake).await? {
        Ok(Ok(Some(session))) => session,
        Ok(Ok(None)) => {
            proxy::refuse(intake, settings, peer, &peer.refusal_of_unexpected_header());
            return None;
        }
        // A health check connects and leaves.
        Ok(Err(error))
            if matches!(
                error.kind(),
                io::ErrorKind::UnexpectedEof | io::ErrorKind::ConnectionReset
            ) =>
        {
            return None;
        }
        Ok(Err(error)) => {
            counters.refused_handshake.inc();
            let cure = cure(&error);
            intake.warn(cure, format_args!("TLS with {peer} failed: {error}; {cure}"));
            return None;
        }
        Err(_) => {
            counters.handshake_limit.inc();
            intake.warn(
                "slow",
                format_args!(
                    "{peer} did not finish its TLS handshake in {limit:?}; see handshake_timeout"
                ),
            );
            return None;
        }
    };
    peer.certificate =
        session.peer_certificates().and_then(|chain| Certificate::read(chain.first()?));
    let mut transport = Transport::new(socket.into_inner(), Some(Box::new(session))).ok()?;
    if !peer.has_allowed_subject(&settings.table) {
        counters.refused_subject.inc();
        let subject = peer.certificate.as_ref().map_or("", |certificate| &certificate.subject);
        intake.warn(
            "subject",
            format_args!(
                "{peer} is refused; add \"{subject}\" to allowed_subjects if it should send"
            ),
        );
        transport.close_write();
        return None;
    }
    Some(transport)
}

/// Exchanges messages until the handshake is over. Unlike tokio-rustls it then stops reading, so
/// the sender's first records stay in the kernel until there is memory for them.
async fn negotiate(
    socket: &AsyncFd<Socket>,
    tls: Arc<rustls::ServerConfig>,
) -> io::Result<ServerConnection> {
    let mut session = ServerConnection::new(tls).map_err(io::Error::other)?;
    while session.is_handshaking() {
        let read = |mut socket: &Socket| session.read_tls(&mut socket);
        if socket.async_io(Interest::READABLE, read).await? == 0 {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        if let Err(error) = session.process_new_packets() {
            // The alert tells the sender why, if it can be sent at once.
            let _ = session.write_tls(&mut socket.get_ref());
            return Err(io::Error::new(io::ErrorKind::InvalidData, error));
        }
        while session.wants_write() {
            let write = |mut socket: &Socket| session.write_tls(&mut socket);
            socket.async_io(Interest::WRITABLE, write).await?;
        }
    }
    Ok(session)
}

/// rustls has no variant of its own for some causes, and passes on those of its certificate
/// library.
fn is_webpki_error(cause: &rustls::OtherError, expected: &webpki::Error) -> bool {
    cause.0.downcast_ref() == Some(expected)
}

fn cure(error: &io::Error) -> &'static str {
    use rustls::{CertificateError as Certificate, Error as Tls};
    match error.get_ref().and_then(|cause| cause.downcast_ref()) {
        Some(Tls::InvalidCertificate(Certificate::Other(cause)))
            if is_webpki_error(cause, &webpki::Error::UnsupportedCertVersion) =>
        {
            "its certificate is X.509 version 1; issue it again with an extension such as \
             subjectAltName, which makes it version 3"
        }
        Some(Tls::InvalidCertificate(Certificate::Other(cause)))
            if is_webpki_error(cause, &webpki::Error::CaUsedAsEndEntity) =>
        {
            "it shows an authority's certificate as its own; issue it one with \
             basicConstraints=CA:FALSE"
        }
        Some(Tls::NoCertificatesPresented) => {
            "give the sender a client certificate, or remove client_ca"
        }
        Some(Tls::InvalidCertificate(Certificate::UnknownIssuer)) => {
            "issue its certificate from an authority in client_ca"
        }
        Some(Tls::InvalidCertificate(_)) => {
            "check the dates of its certificate, and that it is meant for a TLS client"
        }
        Some(Tls::InvalidMessage(_)) => {
            "it seems to send plain text; turn on TLS there, or point it at a tcp listener"
        }
        Some(Tls::AlertReceived(_)) => {
            "make the sender trust this listener's certificate, under the name that it connects to"
        }
        _ => {
            "the sender needs TLS 1.2 or 1.3, with ECDHE and AES-GCM or ChaCha20; rsyslog's omrelp \
             needs tls.caCert and tls.authMode, and tls.myCert unless tls.tlslib is openssl"
        }
    }
}
