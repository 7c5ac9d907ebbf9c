//! An S3 server for the demo and the tests. It checks signatures, and keeps each bucket as a
//! folder.
//!
//! Usage: `local-s3 FOLDER PORT`, with the key to accept in `AWS_ACCESS_KEY_ID` and
//! `AWS_SECRET_ACCESS_KEY`.

use std::env;

use anyhow::{Context, Result, anyhow};
use hyper::server::conn::http1;
use hyper_util::rt::TokioIo;
use s3s::auth::SimpleAuth;
use s3s::service::S3ServiceBuilder;
use tokio::net::TcpListener;

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<()> {
    let (folder, port) = env::args()
        .nth(1)
        .zip(env::args().nth(2))
        .context("usage: local-s3 FOLDER PORT")?;
    let mut service = S3ServiceBuilder::new(
        s3s_fs::FileSystem::new(folder).map_err(|error| anyhow!("{error:?}"))?,
    );
    service.set_auth(SimpleAuth::from_single(
        env::var("AWS_ACCESS_KEY_ID")?,
        env::var("AWS_SECRET_ACCESS_KEY")?,
    ));
    let service = service.build();

    let listener = TcpListener::bind(("127.0.0.1", port.parse()?)).await?;
    loop {
        let (connection, _) = listener.accept().await?;
        connection.set_nodelay(true)?;
        tokio::spawn(
            http1::Builder::new().serve_connection(TokioIo::new(connection), service.clone()),
        );
    }
}
