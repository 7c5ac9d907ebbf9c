//! Tells whether a pooler in transaction mode stands in between.

use std::time::Duration;

use tokio_postgres::{Client, SimpleQueryMessage};

use super::Address;

/// How long the test may take. A pooler that is full keeps the second client waiting.
const PATIENCE: Duration = Duration::from_secs(3);

/// Returns whether connections share server sessions, and false if the test cannot be finished.
pub async fn shares_sessions(address: &Address) -> bool {
    let shares = async {
        let (first, second) = (address.connect().await.ok()?, address.connect().await.ok()?);
        let before = server_process(&first).await?;
        // While the second holds a server connection, the first cannot be given the same one.
        if let Err(refusal) = second.batch_execute("BEGIN").await {
            return Some(refusal.as_db_error()?.message().contains("pooling mode"));
        }
        let shares =
            server_process(&second).await? == before || server_process(&first).await? != before;
        let _ = second.batch_execute("ROLLBACK").await;
        Some(shares)
    };
    tokio::time::timeout(PATIENCE, shares).await == Ok(Some(true))
}

async fn server_process(client: &Client) -> Option<String> {
    let messages = client.simple_query("SELECT pg_backend_pid()").await.ok()?;
    messages.iter().find_map(|message| match message {
        SimpleQueryMessage::Row(row) => row.get(0).map(Into::into),
        _ => None,
    })
}
