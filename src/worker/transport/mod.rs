//! The connection below lapin, on which incoming frames are repaired before lapin reads them.
//!
//! RabbitMQ passes on any bytes as a routing key, a property or a header's name. lapin closes the
//! connection over one that is not UTF-8, so a single such message would stop every job for ever.

pub mod frames;

use std::io::{self, Read, Write};
use std::net::SocketAddr;
use std::os::fd::{AsFd, AsRawFd};
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::{Duration, Instant};

use async_rs::traits::Reactor;
use async_rs::util::RuntimeParts;
use async_rs::{Runtime, Tokio};
use bytes::{Buf, BytesMut};
use futures_io::{AsyncRead, AsyncWrite};
use futures_util::Stream;
use lapin::tcp::OwnedTLSConfig;
use lapin::uri::{AMQPScheme, AMQPUri};
use lapin::{AsyncTcpStream, Connection, ConnectionBuilder, ConnectionProperties};

pub async fn connect(
    mut uri: AMQPUri,
    name: &str,
    private_authorities: Option<String>,
) -> lapin::Result<Connection> {
    // TLS has to lie below the repair, so lapin is told of none.
    let is_secure = std::mem::replace(&mut uri.scheme, AMQPScheme::AMQP) == AMQPScheme::AMQPS;
    let config = OwnedTLSConfig {
        identity: None,
        cert_chain: private_authorities,
    };
    let reactor = RepairingReactor {
        tokio: Tokio::current(),
        tls: is_secure.then(|| (uri.authority.host.clone(), config)),
    };
    ConnectionBuilder::new_with_runtime(Runtime::new(RuntimeParts::new(Tokio::current(), reactor)))
        .with_uri(uri)
        .with_properties(ConnectionProperties::default().with_connection_name(name.into()))
        .connect()
        .await
}

/// Tokio's reactor, with other sockets.
#[derive(Debug, Clone)]
struct RepairingReactor {
    tokio: Tokio,
    /// The host's name, and whom to trust.
    tls: Option<(String, OwnedTLSConfig)>,
}

impl Reactor for RepairingReactor {
    type TcpStream = RepairedStream<AsyncTcpStream<<Tokio as Reactor>::TcpStream>>;
    type Sleep = <Tokio as Reactor>::Sleep;

    fn register<H: Read + Write + AsFd + AsRawFd + Send + 'static>(
        &self,
        socket: H,
    ) -> io::Result<impl AsyncRead + AsyncWrite + Send + Unpin + 'static> {
        self.tokio.register(socket)
    }

    fn sleep(&self, duration: Duration) -> Self::Sleep {
        self.tokio.sleep(duration)
    }

    fn interval(&self, period: Duration) -> impl Stream<Item = Instant> + Send + 'static {
        self.tokio.interval(period)
    }

    fn tcp_connect_addr(
        &self,
        address: SocketAddr,
    ) -> impl Future<Output = io::Result<Self::TcpStream>> + Send + 'static {
        let (connecting, tls) = (self.tokio.tcp_connect_addr(address), self.tls.clone());
        async move {
            let plain = AsyncTcpStream::Plain(connecting.await?);
            Ok(RepairedStream::new(match tls {
                Some((host, config)) => plain.into_tls(&host, config.as_ref()).await?,
                None => plain,
            }))
        }
    }
}

struct RepairedStream<S> {
    socket: S,
    received: BytesMut,
    /// How many more bytes may be read as they are. Some may be yet to come.
    cleared: usize,
}

impl<S> RepairedStream<S> {
    fn new(socket: S) -> Self {
        Self {
            socket,
            received: BytesMut::new(),
            cleared: 0,
        }
    }
}

impl<S: AsyncRead + Unpin> AsyncRead for RepairedStream<S> {
    fn poll_read(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut [u8],
    ) -> Poll<io::Result<usize>> {
        let Self {
            socket,
            received,
            cleared,
        } = self.get_mut();
        loop {
            while let Some(length) = received.get_mut(*cleared..).and_then(frames::repair) {
                *cleared += length;
            }
            if *cleared > 0 && !received.is_empty() {
                let count = buffer.len().min(*cleared).min(received.len());
                received.copy_to_slice(&mut buffer[..count]);
                *cleared -= count;
                return Poll::Ready(Ok(count));
            }
            match ready!(Pin::new(&mut *socket).poll_read(context, buffer))? {
                0 => return Poll::Ready(Ok(0)),
                count => received.extend_from_slice(&buffer[..count]),
            }
        }
    }
}

impl<S: AsyncWrite + Unpin> AsyncWrite for RepairedStream<S> {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.socket).poll_write(context, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_flush(context)
    }

    fn poll_close(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_close(context)
    }
}

#[cfg(test)]
mod tests {
    use lapin::protocol::basic::parse_properties;

    use super::*;

    fn sized(bytes: &[u8]) -> Vec<u8> {
        [&(bytes.len() as u32).to_be_bytes(), bytes].concat()
    }

    /// A content header with these headers and this correlation id, and then a body that is no
    /// text.
    fn message(headers: &[u8], correlation_id: [u8; 2]) -> Vec<u8> {
        let properties = [
            &[0; 12][..],
            &[0x24, 0],
            &sized(headers),
            &[2],
            &correlation_id,
        ]
        .concat();
        [
            &[2, 0, 1][..],
            &sized(&properties),
            &[0xce, 3, 0, 1],
            &sized(b"\0\xff"),
            &[0xce],
        ]
        .concat()
    }

    async fn read(bytes: &[u8], at_once: usize) -> Vec<u8> {
        let (mut socket, mut buffer, mut all) =
            (RepairedStream::new(bytes), vec![0; at_once], Vec::new());
        loop {
            match std::future::poll_fn(|context| {
                Pin::new(&mut socket).poll_read(context, &mut buffer)
            })
            .await
            .unwrap()
            {
                0 => return all,
                count => all.extend(&buffer[..count]),
            }
        }
    }

    #[tokio::test]
    async fn only_names_change_however_the_bytes_arrive() {
        let sent = message(b"\x02a\0S\0\0\0\x01\xff", *b"b\xff").repeat(3);
        for at_once in 1..=sent.len() {
            assert_eq!(
                read(&sent, at_once).await,
                message(b"\x02a?S\0\0\0\x01\xff", *b"b?").repeat(3)
            );
        }
    }

    #[tokio::test]
    async fn headers_of_any_depth_can_be_read() {
        let deep = (0..100).fold(Vec::new(), |inner, _| {
            [b"\x01kF", &sized(&inner)[..]].concat()
        });
        let sent = message(&deep, *b"id");
        assert!(parse_properties(&sent[19..]).is_err());
        assert!(parse_properties(&read(&sent, 4096).await[19..]).is_ok());
    }
}
