//! Opens TCP and TLS connections that notice a dead peer.

use std::{net::SocketAddr, sync::Arc, time::Duration};

use rustls::{CertificateError, pki_types::ServerName};
use socket2::{SockRef, TcpKeepalive};
use tokio::{
    io::{AsyncWrite, AsyncWriteExt},
    net::TcpStream,
};
use tokio_rustls::{TlsConnector, client::TlsStream};
use tokio_util::either::Either;

use super::result::{LinkResult, with_timeout};
use crate::config::forward::{Forward, host_of};

/// Shorter than the idle limit of any common load balancer.
const KEEPALIVE: Duration = Duration::from_secs(20);

const USUAL_CURE: &str = "check ca and server_name, or fingerprint, and the port";

/// A connection with or without TLS.
pub type Socket = Either<TcpStream, Box<TlsStream<TcpStream>>>;

/// The addresses of a host and port.
pub async fn resolve(address: &str, timeout: Duration) -> LinkResult<Vec<SocketAddr>> {
    with_timeout(timeout, "look the name up", tokio::net::lookup_host(address))
        .await
        .map(Iterator::collect)
}

/// Tries each address of the name in turn, and then makes the TLS handshake if one is configured.
pub async fn connect(config: &Forward, address: &str) -> LinkResult<Socket> {
    let timeout = config.timeout();
    let mut connected = Err("the name has no address".into());
    for candidate in resolve(address, timeout).await? {
        connected = with_timeout(timeout, "connect", dial(candidate, timeout)).await;
        if connected.is_ok() {
            break;
        }
    }
    let tcp = connected?;
    let security = config.security();
    if !security.tls {
        return Ok(Either::Left(tcp));
    }
    let name = match config.server_name.as_deref() {
        Some(name) => name,
        None => host_of(address)?,
    };
    let name = ServerName::try_from(name.to_owned())
        .map_err(|_| format!("{name} cannot be a certificate's name"))?;
    let handshake = TlsConnector::from(Arc::new(security.client_config()?)).connect(name, tcp);
    let mut cure = USUAL_CURE;
    let handshake = async { handshake.await.inspect_err(|error| cure = handshake_cure(error)) };
    match with_timeout(timeout, "complete the TLS handshake", handshake).await {
        Ok(tls) => Ok(Either::Right(Box::new(tls))),
        Err(cause) => Err(format!("{cause}; {cure}").into()),
    }
}

/// Returns the advice for a failed handshake. rustls has no variant of its own for two causes, and
/// passes on those of its certificate library.
fn handshake_cure(error: &std::io::Error) -> &'static str {
    let Some(rustls::Error::InvalidCertificate(CertificateError::Other(other))) =
        error.get_ref().and_then(|it| it.downcast_ref())
    else {
        return USUAL_CURE;
    };
    match other.0.downcast_ref() {
        Some(webpki::Error::UnsupportedCertVersion) => {
            "the receiver's certificate is X.509 version 1; issue it again with a \
             subjectAltName, which makes it version 3, or pin it with fingerprint"
        }
        Some(webpki::Error::CaUsedAsEndEntity) => {
            "the receiver's certificate is its own authority; give that very certificate as ca"
        }
        _ => USUAL_CURE,
    }
}

async fn dial(address: SocketAddr, timeout: Duration) -> std::io::Result<TcpStream> {
    let tcp = TcpStream::connect(address).await?;
    // Dialling a dead local port often enough picks that very port as the source, and the socket
    // hears itself.
    if tcp.local_addr()? == address {
        return Err(std::io::ErrorKind::ConnectionRefused.into());
    }
    tcp.set_nodelay(true)?;
    let options = SockRef::from(&tcp);
    options.set_tcp_keepalive(
        &TcpKeepalive::new().with_time(KEEPALIVE).with_interval(KEEPALIVE / 4),
    )?;
    options.set_tcp_user_timeout(Some(timeout.min(Duration::from_secs(86_400))))?;
    Ok(tcp)
}

/// The TCP connection underneath.
pub fn tcp_of(socket: &Socket) -> &TcpStream {
    match socket {
        Either::Left(tcp) => tcp,
        Either::Right(tls) => tls.get_ref().0,
    }
}

/// Writes and flushes the bytes. The timeout applies to each part, so a slow receiver is not taken
/// for a dead one.
pub async fn write_all(
    writer: &mut (impl AsyncWrite + Unpin),
    bytes: &[u8],
    timeout: Duration,
) -> LinkResult {
    for part in bytes.chunks(256 << 10) {
        with_timeout(timeout, "write to the receiver", writer.write_all(part)).await?;
    }
    with_timeout(timeout, "write to the receiver", writer.flush()).await
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn the_kernel_is_told_to_probe_an_idle_peer_and_to_give_up_on_a_silent_one() {
        let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
        let timeout = Duration::from_secs(7);
        let tcp = dial(listener.local_addr().unwrap(), timeout).await.unwrap();
        let options = SockRef::from(&tcp);
        assert!(options.keepalive().unwrap());
        assert_eq!(options.tcp_keepalive_time().unwrap(), KEEPALIVE);
        assert_eq!(options.tcp_user_timeout().unwrap(), Some(timeout));
    }
}
