//! A network between rightsd and a server, which can be slow, stand still, or drop connections.

use std::sync::Arc;
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::tcp::{OwnedReadHalf, OwnedWriteHalf};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;

use super::{RUNTIME, block_on, free_port};

#[derive(Clone, Default)]
struct State {
    delay: Duration,
    is_silent: bool,
    /// The next piece from a client with these bytes in it is held, and that connection with it.
    hold: Option<Vec<u8>>,
    is_holding: bool,
    /// Connections end when this changes.
    cuts: u32,
}

pub struct Proxy {
    pub port: u16,
    state: Arc<watch::Sender<State>>,
    listening: tokio::task::JoinHandle<()>,
}

impl Proxy {
    pub fn to(server_port: u16) -> Self {
        let (port, state) = (free_port(), Arc::new(watch::Sender::default()));
        let listener = block_on(TcpListener::bind(("127.0.0.1", port))).unwrap();
        let shared = state.clone();
        let listening = RUNTIME.spawn(async move {
            while let Ok((client, _)) = listener.accept().await {
                tokio::spawn(connection(client, server_port, shared.clone()));
            }
        });
        Self {
            port,
            state,
            listening,
        }
    }

    pub fn delay(&self, delay: Duration) {
        self.state.send_modify(|state| state.delay = delay);
    }

    /// Accepts connections, and passes nothing on until [`Self::heal`].
    pub fn silence(&self) {
        self.state.send_modify(|state| state.is_silent = true);
    }

    pub fn hold_next(&self, bytes: &[u8]) {
        self.state
            .send_modify(|state| state.hold = Some(bytes.into()));
    }

    pub fn is_holding(&self) -> bool {
        self.state.borrow().is_holding
    }

    pub fn cut(&self) {
        self.state.send_modify(|state| state.cuts += 1);
    }

    /// What was held arrives after all.
    pub fn heal(&self) {
        self.state.send_modify(|state| {
            *state = State {
                cuts: state.cuts,
                ..State::default()
            }
        });
    }
}

impl Drop for Proxy {
    fn drop(&mut self) {
        self.listening.abort();
        self.cut();
    }
}

async fn connection(client: TcpStream, server_port: u16, state: Arc<watch::Sender<State>>) {
    let (cuts, mut changes) = (state.borrow().cuts, state.subscribe());
    let Ok(server) = TcpStream::connect(("127.0.0.1", server_port)).await else {
        return;
    };
    let [client, server] = [client, server].map(|socket| {
        socket.set_nodelay(true).unwrap();
        socket.into_split()
    });
    let passing = async {
        tokio::join!(
            pass(client.0, server.1, &state, true),
            pass(server.0, client.1, &state, false)
        )
    };
    tokio::select! {
        _ = passing => {}
        () = async { drop(changes.wait_for(|state| state.cuts != cuts).await) } => {}
    }
}

async fn pass(
    mut from: OwnedReadHalf,
    mut to: OwnedWriteHalf,
    state: &watch::Sender<State>,
    is_request: bool,
) {
    let mut buffer = vec![0; 64 << 10];
    while let Ok(count @ 1..) = from.read(&mut buffer).await {
        let piece = &buffer[..count];
        let is_held = is_request
            && state.send_if_modified(|state| {
                let is_in =
                    |bytes: &mut Vec<u8>| piece.windows(bytes.len()).any(|part| part == *bytes);
                let is_held = state.hold.take_if(is_in).is_some();
                state.is_holding |= is_held;
                is_held
            });
        let may_pass = |state: &State| !(state.is_silent || (is_held && state.is_holding));
        let delay = state.subscribe().wait_for(may_pass).await.unwrap().delay;
        if !delay.is_zero() {
            tokio::time::sleep(delay).await;
        }
        if to.write_all(piece).await.is_err() {
            return;
        }
    }
}
