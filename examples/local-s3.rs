//! An S3 server for the demo and the tests. It checks signatures, and keeps each bucket as a
//! folder.
//!
//! Usage: `local-s3 FOLDER PORT`, with the key to accept in `AWS_ACCESS_KEY_ID` and
//! `AWS_SECRET_ACCESS_KEY`.

use std::env;
use std::path::PathBuf;

use anyhow::{Context, Result, anyhow};
use hyper::server::conn::http1;
use hyper_util::rt::TokioIo;
use s3s::auth::SimpleAuth;
use s3s::dto::*;
use s3s::service::S3ServiceBuilder;
use s3s::{S3, S3Request, S3Response, S3Result};
use s3s_fs::FileSystem;
use tokio::net::TcpListener;

/// `s3s-fs`, with the operations that rightsd uses.
struct Buckets {
    root: PathBuf,
    files: FileSystem,
}

#[async_trait::async_trait]
impl S3 for Buckets {
    async fn head_bucket(
        &self,
        request: S3Request<HeadBucketInput>,
    ) -> S3Result<S3Response<HeadBucketOutput>> {
        self.files.head_bucket(request).await
    }

    async fn get_object(
        &self,
        request: S3Request<GetObjectInput>,
    ) -> S3Result<S3Response<GetObjectOutput>> {
        self.files.get_object(request).await
    }

    async fn head_object(
        &self,
        request: S3Request<HeadObjectInput>,
    ) -> S3Result<S3Response<HeadObjectOutput>> {
        self.files.head_object(request).await
    }

    async fn put_object(
        &self,
        request: S3Request<PutObjectInput>,
    ) -> S3Result<S3Response<PutObjectOutput>> {
        self.files.put_object(request).await
    }

    async fn delete_object(
        &self,
        request: S3Request<DeleteObjectInput>,
    ) -> S3Result<S3Response<DeleteObjectOutput>> {
        self.files.delete_object(request).await
    }

    /// `s3s-fs` reads the whole bucket for any listing, which S3 does not. So a prefix that is a
    /// folder is listed as if that folder were the bucket.
    async fn list_objects_v2(
        &self,
        mut request: S3Request<ListObjectsV2Input>,
    ) -> S3Result<S3Response<ListObjectsV2Output>> {
        let input = &mut request.input;
        let is_folder = |prefix: &mut String| {
            prefix.ends_with('/') && !prefix.starts_with('/') && !prefix.contains("..")
        };
        let is_plain = input.delimiter.is_none() && self.root.join(&input.bucket).is_dir();
        let Some(prefix) = input.prefix.take_if(|prefix| is_plain && is_folder(prefix)) else {
            return self.files.list_objects_v2(request).await;
        };
        input.bucket = format!("{}/{prefix}", input.bucket);
        if !self.root.join(&input.bucket).is_dir() {
            return Ok(S3Response::new(ListObjectsV2Output::default()));
        }
        let mut response = self.files.list_objects_v2(request).await?;
        for object in response.output.contents.iter_mut().flatten() {
            object.key = object.key.take().map(|name| format!("{prefix}{name}"));
        }
        Ok(response)
    }
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<()> {
    let (folder, port) = env::args()
        .nth(1)
        .zip(env::args().nth(2))
        .context("usage: local-s3 FOLDER PORT")?;
    let files = FileSystem::new(&folder).map_err(|error| anyhow!("{error:?}"))?;
    let mut service = S3ServiceBuilder::new(Buckets {
        root: folder.into(),
        files,
    });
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
