//! The connection below lapin, on which incoming frames are repaired before lapin reads them.
//!
//! RabbitMQ passes on any bytes as a routing key, a property or a header's name. lapin closes the
//! connection over one that is not UTF-8, so a single such message would stop every job for ever.

mod allowance;
pub mod frames;
mod headers;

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
use futures_util::future::BoxFuture;
use lapin::tcp::OwnedTLSConfig;
use lapin::uri::{AMQPScheme, AMQPUri};
use lapin::{AsyncTcpStream, Connection, ConnectionBuilder, ConnectionProperties};
use tokio_util::sync::{CancellationToken, WaitForCancellationFutureOwned};

pub use self::allowance::Allowance;

/// Connects to one node. Cancelling `lost` closes the socket.
pub async fn connect(
    mut uri: AMQPUri,
    name: &str,
    private_authorities: Option<String>,
    lost: CancellationToken,
    allowance: Option<Allowance>,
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
        lost,
        allowance,
    };
    ConnectionBuilder::new_with_runtime(Runtime::new(RuntimeParts::new(Tokio::current(), reactor)))
        .with_uri(uri)
        .with_properties(ConnectionProperties::default().with_connection_name(name.into()))
        .connect()
        .await
}

/// Tokio's reactor, except that its sockets repair incoming frames.
#[derive(Debug, Clone)]
struct RepairingReactor {
    tokio: Tokio,
    /// The host's name, and whom to trust.
    tls: Option<(String, OwnedTLSConfig)>,
    lost: CancellationToken,
    allowance: Option<Allowance>,
}

impl Reactor for RepairingReactor {
    type TcpStream = RepairedStream<Box<AsyncTcpStream<<Tokio as Reactor>::TcpStream>>>;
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
        let (lost, allowance) = (self.lost.clone(), self.allowance.clone());
        // Boxed, because lapin runs it on a thread with a small stack.
        let connected = Box::pin(async move {
            let plain = AsyncTcpStream::Plain(connecting.await?);
            match tls {
                Some((host, config)) => plain.into_tls(&host, config.as_ref()).await,
                None => Ok(plain),
            }
        });
        async move {
            let socket = lost
                .run_until_cancelled(connected)
                .await
                .ok_or_else(given_up)??;
            Ok(RepairedStream::new(Box::new(socket), lost, allowance))
        }
    }
}

fn given_up() -> io::Error {
    io::Error::new(
        io::ErrorKind::ConnectionAborted,
        "the connection was given up",
    )
}

struct RepairedStream<S> {
    /// Dropped, and so closed, as soon as `lost` is seen.
    socket: Option<S>,
    lost: Pin<Box<WaitForCancellationFutureOwned>>,
    received: BytesMut,
    /// How many more bytes may be read as they are. Some may be yet to come.
    cleared: usize,
    allowance: Option<Allowance>,
    /// While a large message waits to be admitted, nothing more is read from the socket.
    admitting: Option<BoxFuture<'static, ()>>,
}

impl<S: Unpin> RepairedStream<S> {
    fn new(socket: S, lost: CancellationToken, allowance: Option<Allowance>) -> Self {
        Self {
            socket: Some(socket),
            lost: Box::pin(lost.cancelled_owned()),
            received: BytesMut::new(),
            cleared: 0,
            allowance,
            admitting: None,
        }
    }

    fn socket(&mut self) -> io::Result<Pin<&mut S>> {
        self.socket.as_mut().map(Pin::new).ok_or_else(given_up)
    }

    /// Repairs the next frame, if enough of it is there.
    fn clear_next(&mut self) -> Option<()> {
        let next = self.received.get_mut(self.cleared..)?;
        let mut length = frames::repair(next)?;
        if let Some(allowance) = self
            .allowance
            .as_ref()
            .filter(|_| frames::is_content_header(next))
            && let Some(size) = frames::body_size(next).filter(|&size| Allowance::counts(size))
        {
            self.admitting = Some(Box::pin(allowance.clone().admit(size)));
        }
        if frames::is_content_header(next)
            && let Some(smaller) = headers::shrink(next.get_mut(..length)?)
        {
            let later = self.received.split_off(self.cleared + length);
            self.received.truncate(self.cleared);
            self.received.extend_from_slice(&smaller);
            self.received.extend_from_slice(&later);
            length = smaller.len();
        }
        self.cleared += length;
        Some(())
    }
}

impl<S: AsyncRead + Unpin> AsyncRead for RepairedStream<S> {
    fn poll_read(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut [u8],
    ) -> Poll<io::Result<usize>> {
        let this = self.get_mut();
        // lapin always waits to read, so this wakes it.
        if this.socket.is_some() && this.lost.as_mut().poll(context).is_ready() {
            this.socket = None;
        }
        loop {
            while this.admitting.is_none() && this.clear_next().is_some() {}
            if this.cleared > 0 && !this.received.is_empty() {
                let count = buffer.len().min(this.cleared).min(this.received.len());
                this.received.copy_to_slice(&mut buffer[..count]);
                this.cleared -= count;
                return Poll::Ready(Ok(count));
            }
            if let Some(admitting) = this.admitting.as_mut().filter(|_| this.socket.is_some()) {
                ready!(admitting.as_mut().poll(context));
                this.admitting = None;
                continue;
            }
            match ready!(this.socket()?.poll_read(context, buffer))? {
                0 => return Poll::Ready(Ok(0)),
                count => this.received.extend_from_slice(&buffer[..count]),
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
        self.socket()?.poll_write(context, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.socket()?.poll_flush(context)
    }

    fn poll_close(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.socket()?.poll_close(context)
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
        let (mut socket, mut buffer, mut all) = (
            RepairedStream::new(bytes, CancellationToken::new(), None),
            vec![0; at_once],
            Vec::new(),
        );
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
    async fn the_largest_headers_go_and_the_frames_around_them_stay() {
        let entry = |name: &str, value: &[u8]| {
            [&[name.len() as u8], name.as_bytes(), b"S", &sized(value)].concat()
        };
        let (small, reason) = (
            entry("a", b"b"),
            entry("rightsd-failure-reason", &[b'r'; 40_000]),
        );
        let large = [
            entry("large", &[b'x'; 90_000]),
            reason.clone(),
            small.clone(),
        ]
        .concat();
        let kept = [
            reason,
            small.clone(),
            entry("rightsd-dropped-headers", b"1"),
        ]
        .concat();
        let between = |headers| {
            [&small, headers, &small]
                .map(|headers| message(headers, *b"id"))
                .concat()
        };
        for at_once in [7, 4096, 1 << 20] {
            assert!(read(&between(&large), at_once).await == between(&kept));
            assert!(read(&between(&kept), at_once).await == between(&kept));
        }
    }

    #[tokio::test]
    async fn a_large_message_is_not_read_until_the_one_before_it_is_done() {
        const SIZE: usize = 3 << 20;
        let header = [&[0, 60, 0, 0][..], &(SIZE as u64).to_be_bytes(), &[0, 0]].concat();
        let frame =
            |kind: u8, payload: &[u8]| [&[kind, 0, 1][..], &sized(payload), &[0xce]].concat();
        let (header, body) = (frame(2, &header), frame(3, &vec![b'x'; SIZE]));
        let (sent, allowance) = (
            [&header[..], &body].concat().repeat(3),
            Allowance::default(),
        );
        let mut socket =
            RepairedStream::new(&sent[..], CancellationToken::new(), Some(allowance.clone()));
        let (mut buffer, mut total) = (vec![0; 1 << 16], 0);
        let mut context = Context::from_waker(std::task::Waker::noop());
        for messages in 1..3 {
            while let Poll::Ready(count) =
                Pin::new(&mut socket).poll_read(&mut context, &mut buffer)
            {
                total += Some(count.unwrap())
                    .filter(|&count| count > 0)
                    .expect("it read all");
            }
            assert_eq!(total, messages * (header.len() + body.len()) + header.len());
            drop(allowance.spent_on([SIZE, 100].into_iter()));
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
