//! Stops a statement whose caller has stopped waiting, and keeps its connection out of use.
//!
//! Dropping a future tells Postgres nothing. The statement would run on with its locks, and the
//! next user of the connection would wait behind it.

use std::collections::BTreeMap;
use std::sync::{Arc, Weak};
use std::time::Duration;

use deadpool_postgres::{Client, StatementCache, Transaction};
use parking_lot::Mutex;
use tokio_postgres::CancelToken;
use tokio_postgres_rustls::MakeRustlsConnect;

/// The pooled connections that are fit for use. The key is the address of a connection's statement
/// cache, because that is the only part of its connection that a transaction exposes.
static FIT: Mutex<BTreeMap<usize, (Weak<StatementCache>, MakeRustlsConnect)>> =
    Mutex::new(BTreeMap::new());

pub fn register(cache: &Arc<StatementCache>, tls: MakeRustlsConnect) {
    let mut fit = FIT.lock();
    fit.retain(|_, (cache, _)| cache.strong_count() > 0);
    fit.insert(Arc::as_ptr(cache).addr(), (Arc::downgrade(cache), tls));
}

pub fn is_fit(cache: &Arc<StatementCache>) -> bool {
    FIT.lock().contains_key(&Arc::as_ptr(cache).addr())
}

pub trait Cancellable: Sync {
    fn connection(&self) -> (&Arc<StatementCache>, CancelToken);
}

impl Cancellable for Client {
    fn connection(&self) -> (&Arc<StatementCache>, CancelToken) {
        (&self.statement_cache, self.cancel_token())
    }
}

impl Cancellable for Transaction<'_> {
    fn connection(&self) -> (&Arc<StatementCache>, CancelToken) {
        (&self.statement_cache, self.cancel_token())
    }
}

/// Runs `statement`, and cancels it if this future is dropped first.
pub async fn unless_dropped<T>(
    on: &(impl Cancellable + ?Sized),
    statement: impl Future<Output = T>,
) -> T {
    let mut running = Running(Some(on));
    let result = statement.await;
    running.0 = None;
    result
}

struct Running<'a, C: Cancellable + ?Sized>(Option<&'a C>);

impl<C: Cancellable + ?Sized> Drop for Running<'_, C> {
    fn drop(&mut self) {
        let Some((cache, token)) = self.0.map(C::connection) else {
            return;
        };
        let registered = FIT.lock().remove(&Arc::as_ptr(cache).addr());
        if let (Some((_, tls)), Ok(runtime)) = (registered, tokio::runtime::Handle::try_current()) {
            let cancelling = async move { token.cancel_query(tls).await };
            runtime
                .spawn(async { tokio::time::timeout(Duration::from_secs(10), cancelling).await });
        }
    }
}
