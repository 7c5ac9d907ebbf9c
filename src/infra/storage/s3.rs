use std::time::Duration;

use aws_config::BehaviorVersion;
use aws_config::meta::region::RegionProviderChain;
use aws_sdk_s3::config::http::HttpResponse;
use aws_sdk_s3::config::timeout::TimeoutConfig;
use aws_sdk_s3::config::{RequestChecksumCalculation, ResponseChecksumValidation};
use aws_sdk_s3::error::{ProvideErrorMetadata, SdkError};
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use bytes::Bytes;
use md5::{Digest, Md5};

use super::{Written, too_large};
use crate::infra::setting::WebUrl;
use crate::infra::{Dependency, Fault, Severity, describe};
use crate::text::shorten;

const WRONG_REGION: &str = "AuthorizationHeaderMalformed";

/// An object's key, and the id of one of its versions.
type Kept = (String, Option<String>);

pub struct Client(aws_sdk_s3::Client);

impl Client {
    pub async fn new(endpoint: Option<&WebUrl>) -> Self {
        let region = RegionProviderChain::default_provider().or_else("us-east-1");
        let shared = aws_config::defaults(BehaviorVersion::latest())
            .region(region)
            .load()
            .await;
        // The SDK sets no limit of its own on an operation.
        let timeouts = TimeoutConfig::builder()
            .connect_timeout(Duration::from_secs(3))
            .operation_attempt_timeout(Duration::from_secs(60))
            .operation_timeout(Duration::from_secs(120));
        // Several compatible stores reject the SDK's trailing checksums. The request's
        // signature already covers the body's SHA-256.
        let mut config = aws_sdk_s3::config::Builder::from(&shared)
            .timeout_config(timeouts.build())
            .request_checksum_calculation(RequestChecksumCalculation::WhenRequired)
            .response_checksum_validation(ResponseChecksumValidation::WhenRequired);
        if let Some(endpoint) = endpoint {
            config = config.endpoint_url(endpoint.without_last_slash());
        }
        let path_style = endpoint.is_some() || shared.endpoint_url().is_some();
        Self(aws_sdk_s3::Client::from_conf(
            config.force_path_style(path_style).build(),
        ))
    }

    pub async fn create(
        &self,
        bucket: &str,
        key: &str,
        body: Bytes,
        content_type: &str,
    ) -> Result<Written, Fault> {
        let request = self
            .0
            .put_object()
            .bucket(bucket)
            .key(key)
            .content_type(content_type)
            // A bucket with Object Lock takes nothing without it.
            .content_md5(BASE64_STANDARD.encode(Md5::digest(&body)));
        match request.if_none_match("*").body(body.into()).send().await {
            Ok(_) => Ok(Written::Created),
            Err(error) if status(&error) == Some(412) => Ok(Written::AlreadyThere),
            Err(error) if is_full(&error) => Err(fault(Severity::Unavailable, bucket, &error)),
            Err(error) => Err(fault(Severity::Transient, bucket, &error)),
        }
    }

    pub async fn read(&self, bucket: &str, key: &str, limit: u64) -> Result<Option<Bytes>, Fault> {
        let mut object = match self.0.get_object().bucket(bucket).key(key).send().await {
            Ok(object) => object,
            Err(error) if status(&error) == Some(404) => return Ok(None),
            Err(error) => return Err(fault(Severity::Transient, bucket, &error)),
        };
        if object
            .content_length
            .is_some_and(|length| length.unsigned_abs() > limit)
        {
            return Err(too_large(limit));
        }
        let mut bytes = Vec::new();
        while let Some(chunk) = object
            .body
            .try_next()
            .await
            .map_err(|error| Dependency::STORAGE.fault(Severity::Transient, describe(&error)))?
        {
            bytes.extend_from_slice(&chunk);
            if bytes.len() as u64 > limit {
                return Err(too_large(limit));
            }
        }
        Ok(Some(bytes.into()))
    }

    /// One page of the keys below `folder`, without that prefix, and the token of the next page if
    /// there is one. The first page's token is empty.
    pub async fn list(
        &self,
        bucket: &str,
        folder: &str,
        token: String,
    ) -> Result<(Vec<String>, Vec<String>), Fault> {
        let prefix = format!("{folder}/");
        let request = self.0.list_objects_v2().bucket(bucket).prefix(&prefix);
        let page = request
            .set_continuation_token(Some(token).filter(|token| !token.is_empty()))
            .send()
            .await
            .map_err(|error| fault(Severity::Transient, bucket, &error))?;
        let keys = page.contents().iter().filter_map(|object| object.key());
        let names = keys.filter_map(|key| Some(key.strip_prefix(&prefix)?.to_owned()));
        Ok((
            names.collect(),
            page.next_continuation_token()
                .map(str::to_owned)
                .into_iter()
                .collect(),
        ))
    }

    /// The keys that start with `prefix`, each with the id of a version that the bucket keeps of
    /// it. It is `None` from a store that knows no versions.
    pub async fn versions(&self, bucket: &str, prefix: &str) -> Result<Option<Vec<Kept>>, Fault> {
        let (mut kept, mut after) = (Vec::new(), (None, None));
        loop {
            let request = self.0.list_object_versions().bucket(bucket).prefix(prefix);
            let page = match request
                .set_key_marker(after.0)
                .set_version_id_marker(after.1)
                .send()
                .await
            {
                Ok(page) => page,
                Err(error) if status(&error) == Some(501) => return Ok(None),
                Err(error) => {
                    let mut fault = fault(Severity::Transient, bucket, &error);
                    fault.message +=
                        "; old versions cannot be looked for without s3:ListBucketVersions";
                    return Err(fault);
                }
            };
            let versions = page.versions.into_iter().flatten();
            kept.extend(versions.filter_map(|one| Some((one.key?, one.version_id))));
            if page.is_truncated != Some(true) || page.next_key_marker.is_none() {
                return Ok(Some(kept));
            }
            after = (page.next_key_marker, page.next_version_id_marker);
        }
    }

    /// Deletes the object with all its versions, and then looks whether any is left.
    pub async fn delete(&self, bucket: &str, key: &str) -> Result<(), Fault> {
        let delete = async |version: Option<String>| {
            let request = self.0.delete_object().bucket(bucket).key(key);
            let deleted = request.set_version_id(version).send().await;
            deleted.map_err(|error| fault(Severity::Transient, bucket, &error))
        };
        let kept = async || {
            let all = self.versions(bucket, key).await?.into_iter().flatten();
            Ok::<_, Fault>(Vec::from_iter(all.filter(|(other, _)| other == key)))
        };
        // A bucket that has, or once had, versioning only hides the object, and may not say so.
        delete(None).await?;
        for (_, version) in kept().await? {
            delete(version).await?;
        }
        if let Some((_, version)) = kept().await?.pop() {
            let problem = format!("its version {} is still there", version.unwrap_or_default());
            return Err(Dependency::STORAGE.fault(Severity::Transient, problem));
        }
        Ok(())
    }

    /// Lists below the prefix, which credentials that are limited to it may do too.
    pub async fn probe(&self, bucket: &str, folder: &str) -> Result<(), Fault> {
        let once =
            aws_sdk_s3::Config::builder().retry_config(aws_config::retry::RetryConfig::disabled());
        let answer = self
            .0
            .list_objects_v2()
            .bucket(bucket)
            .prefix(format!("{folder}/probe/").trim_start_matches('/'))
            .max_keys(1)
            .customize()
            .config_override(once)
            .send()
            .await;
        answer
            .map(drop)
            .map_err(|error| fault(Severity::Unavailable, bucket, &error))
    }
}

fn status<E>(error: &SdkError<E, HttpResponse>) -> Option<u16> {
    error
        .raw_response()
        .map(|response| response.status().as_u16())
}

/// The probe gets 412 from a full bucket too, so only the error itself tells that it is full.
fn is_full<E: ProvideErrorMetadata>(error: &SdkError<E, HttpResponse>) -> bool {
    status(error) == Some(507) || error.code().is_some_and(|code| code.contains("Quota"))
}

fn fault<E>(severity: Severity, bucket: &str, error: &SdkError<E, HttpResponse>) -> Fault
where
    E: std::error::Error + ProvideErrorMetadata + 'static,
{
    let code = error.code().unwrap_or("no error code");
    let response = error.raw_response();
    let region = response.and_then(|response| response.headers().get("x-amz-bucket-region"));
    let problem = match status(error) {
        // Amazon names the region in other answers too. A 400 without a code may be its answer to a
        // request that was signed for another one.
        Some(status @ (301 | 307 | 400))
            if let Some(region) = region
                && (status != 400 || error.code().is_none_or(|code| code == WRONG_REGION)) =>
        {
            let region = shorten(region, 40);
            format!("it is in the region {region}; set AWS_REGION={region}")
        }
        Some(404) => "it does not exist; create it".into(),
        Some(401 | 403) => {
            format!("access is denied ({code}); check the AWS credentials and their permissions")
        }
        Some(status) => format!("HTTP {status} ({code})"),
        None => describe(error),
    };
    let said = error
        .message()
        .map(|message| format!("; the service says: {}", shorten(message, 300)));
    Dependency::STORAGE.fault(
        severity,
        format!("bucket {bucket}: {problem}{}", said.unwrap_or_default()),
    )
}
