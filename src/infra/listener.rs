//! Serves HTTP so that clients who say nothing, or read nothing, cannot use up the process's files.

use std::net::IpAddr;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use axum::{Extension, Router};
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{Notify, Semaphore};
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;
use tower_http::timeout::RequestBodyTimeoutLayer;
use tower_layer::Layer;

/// How long a client may take over a request's head, or pause in its body or between requests.
const SILENCE: Duration = Duration::from_secs(10);
/// At this age a connection takes no further request, and has as long again for its last reply.
const LIFETIME: Duration = Duration::from_secs(600);
/// A connection younger than this may not have had its request read, so it never gives way.
const FIRST_TURN: Duration = Duration::from_secs(1);
/// The files that are kept for Postgres, the broker, storage, the renderers and the operators.
const RESERVED_FILES: u64 = 384;

/// Both ends of a connection. Every request has them as an extension.
#[derive(Debug, Clone, Copy)]
pub struct Ends {
    pub peer: IpAddr,
    pub own: Option<IpAddr>,
}

/// How many clients the files that this process may open suffice for. Each may need a second
/// file, to ask DSpace.
pub fn room_for_clients() -> u32 {
    let files = rlimit::increase_nofile_limit(16_384).unwrap_or(1024);
    (files.saturating_sub(RESERVED_FILES) / 2).clamp(32, 8000) as u32
}

pub struct Listener {
    socket: TcpListener,
    router: Router,
    capacity: u32,
    places: Arc<Semaphore>,
    /// Tells the idle connections to give way.
    crowded: Notify,
    closing: CancellationToken,
}

impl Listener {
    pub fn new(socket: TcpListener, router: Router, capacity: u32) -> Arc<Self> {
        Arc::new(Self {
            socket,
            router: router.layer(RequestBodyTimeoutLayer::new(SILENCE)),
            capacity,
            places: Arc::new(Semaphore::new(capacity as usize)),
            crowded: Notify::new(),
            closing: CancellationToken::new(),
        })
    }

    pub async fn serve(self: Arc<Self>) {
        while let Some(accepted) = self.closing.run_until_cancelled(self.socket.accept()).await {
            let Ok((stream, peer)) = accepted else {
                self.make_room().await;
                continue;
            };
            let place = loop {
                match self.places.clone().try_acquire_owned() {
                    Ok(place) => break place,
                    Err(_) => self.make_room().await,
                }
            };
            let listener = self.clone();
            tokio::spawn(async move {
                listener.answer(stream, peer.ip()).await;
                drop(place);
            });
        }
    }

    async fn make_room(&self) {
        self.crowded.notify_waiters();
        sleep(Duration::from_millis(20)).await;
    }

    async fn answer(&self, stream: TcpStream, peer: IpAddr) {
        let _ = stream.set_nodelay(true);
        let ends = Ends {
            peer: peer.to_canonical(),
            own: stream.local_addr().ok().map(|own| own.ip().to_canonical()),
        };
        let service = TowerToHyperService::new(Extension(ends).layer(self.router.clone()));
        let mut http = http1::Builder::new();
        http.timer(TokioTimer::new()).header_read_timeout(SILENCE);
        let mut connection = pin!(http.serve_connection(TokioIo::new(stream), service));
        let gives_way = async {
            sleep(FIRST_TURN).await;
            self.crowded.notified().await;
        };
        tokio::select! {
            biased;
            _ = &mut connection => return,
            () = self.closing.cancelled() => {}
            _ = timeout(LIFETIME, gives_way) => {}
        }
        connection.as_mut().graceful_shutdown();
        let _ = timeout(LIFETIME, connection).await;
    }

    /// Takes no more requests, and gives those in hand a moment to finish.
    pub async fn close(&self) {
        self.closing.cancel();
        let _ = timeout(
            Duration::from_secs(2),
            self.places.acquire_many(self.capacity),
        )
        .await;
    }
}
