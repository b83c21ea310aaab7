//! A front for a broker that has neither TLS nor SASL. It demands a client certificate and a login
//! that ends in the given bytes.

use std::{io, sync::Arc};

use tokio::{
    io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt},
    net::{TcpListener, TcpStream},
};

const SASL_HANDSHAKE: u8 = 17;
const API_VERSIONS: u8 = 18;
const SASL_AUTHENTICATE: u8 = 36;

pub fn serve(
    listener: std::net::TcpListener,
    broker: String,
    tls: Arc<rustls::ServerConfig>,
    login: &'static str,
) {
    listener.set_nonblocking(true).unwrap();
    let serving = async move {
        let listener = TcpListener::from_std(listener).unwrap();
        while let Ok((client, _)) = listener.accept().await {
            let broker = broker.clone();
            let handshake = tokio_rustls::TlsAcceptor::from(tls.clone()).accept(client);
            tokio::spawn(async move {
                admit(handshake.await?, TcpStream::connect(broker).await?, login).await
            });
        }
    };
    std::thread::spawn(|| {
        tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .build()
            .unwrap()
            .block_on(serving)
    });
}

async fn admit(
    mut client: impl AsyncRead + AsyncWrite + Unpin,
    mut broker: TcpStream,
    login: &str,
) -> io::Result<()> {
    loop {
        let request = read_frame(&mut client).await?;
        let api = request[1];
        let version = request[3];
        let correlation = &request[4..8];
        match api {
            API_VERSIONS => {
                write_frame(&mut broker, &request).await?;
                write_frame(&mut client, &read_frame(&mut broker).await?).await?;
            }
            SASL_HANDSHAKE => {
                write_frame(&mut client, &[correlation, b"\0\0\0\0\0\x01\0\x05PLAIN"].concat())
                    .await?
            }
            SASL_AUTHENTICATE if request.ends_with(login.as_bytes()) => {
                // No error, no message, no bytes and, from version 1 on, no end to the session.
                let zeros = vec![0; if version == 0 { 8 } else { 16 }];
                write_frame(&mut client, &[correlation, &zeros].concat()).await?;
                return tokio::io::copy_bidirectional(&mut client, &mut broker).await.map(drop);
            }
            _ => return Ok(()),
        }
    }
}

async fn read_frame(from: &mut (impl AsyncRead + Unpin)) -> io::Result<Vec<u8>> {
    let mut frame = vec![0; from.read_u32().await? as usize];
    from.read_exact(&mut frame).await.map(|_| frame)
}

async fn write_frame(to: &mut (impl AsyncWrite + Unpin), frame: &[u8]) -> io::Result<()> {
    to.write_all(&[&(frame.len() as u32).to_be_bytes(), frame].concat()).await?;
    to.flush().await
}
