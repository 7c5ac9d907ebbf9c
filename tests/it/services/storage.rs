use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex};

use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use base64::Engine;
use md5::{Digest, Md5};
use serde_json::json;

use crate::support::events::ingested;
use crate::support::stand_in::{Asked, StandIn};
use crate::support::{Sandbox, World, assert_has, column};

fn refusal(status: StatusCode, code: &str, message: &str) -> Response {
    let error = format!("<Error><Code>{code}</Code><Message>{message}</Message></Error>");
    (status, error).into_response()
}

/// Answers as S3's documentation says a bucket with Object Lock retention does, unless `refuse`
/// has another answer.
fn bucket(
    sandbox: &mut Sandbox,
    refuse: impl Fn(&Asked) -> Option<Response> + Send + Sync + 'static,
) -> StandIn {
    let objects = Mutex::new(BTreeMap::<String, Vec<u8>>::new());
    let server = StandIn::new(move |asked| {
        let url = url::Url::parse(&format!("http://s3{}", asked.path)).unwrap();
        let path = percent_encoding::percent_decode_str(url.path()).decode_utf8_lossy();
        let key = path.trim_start_matches("/b/").to_owned();
        let prefix = url.query_pairs().find(|(name, _)| name == "prefix");
        let md5 = base64::prelude::BASE64_STANDARD.encode(Md5::digest(&asked.bytes));
        let mut objects = objects.lock().unwrap();
        refuse(asked).unwrap_or_else(|| match (asked.method.as_str(), prefix) {
            ("DELETE", _) => {
                objects.remove(&key);
                StatusCode::NO_CONTENT.into_response()
            }
            ("PUT", _) if asked.header("content-md5") != Some(&md5) => refusal(
                StatusCode::BAD_REQUEST,
                "InvalidRequest",
                "Content-MD5 is required",
            ),
            ("PUT", _) if objects.contains_key(&key) => {
                StatusCode::PRECONDITION_FAILED.into_response()
            }
            ("PUT", _) => {
                objects.insert(key, asked.bytes.clone());
                StatusCode::OK.into_response()
            }
            (_, Some((_, prefix))) => {
                let keys = objects.keys().filter(|key| key.starts_with(&*prefix));
                let listed: String = keys
                    .map(|key| format!("<Contents><Key>{key}</Key></Contents>"))
                    .collect();
                format!("<ListBucketResult>{listed}</ListBucketResult>").into_response()
            }
            _ => objects
                .get(&key)
                .cloned()
                .ok_or(StatusCode::NOT_FOUND)
                .into_response(),
        })
    });
    sandbox
        .set("storage.url", "s3://b/p")
        .set("storage.endpoint", &server.url);
    server
}

#[test]
fn one_refused_object_is_a_dead_letter_and_a_refusal_of_all_is_an_outage() {
    let (mut world, is_read_only) = (World::new(), Arc::new(AtomicBool::new(false)));
    let switch = is_read_only.clone();
    let _bucket = bucket(&mut world, move |asked| {
        let is_put = asked.method == "PUT";
        if is_put && (switch.load(SeqCst) || asked.path.contains("denied")) {
            return Some(refusal(
                StatusCode::FORBIDDEN,
                "AccessDenied",
                "No kms:GenerateDataKey",
            ));
        }
        asked.path.contains("broken").then(|| {
            refusal(
                StatusCode::INTERNAL_SERVER_ERROR,
                "InternalError",
                "Bad shard",
            )
        })
    });
    let worker = world.worker();
    world.apply(&["denied", "broken", "good"].map(|id| ingested(id, 1, json!({}))));
    assert_eq!(world.sql("SELECT dataset FROM agreement"), ["good"]);
    let letters = json!(world.dead_letters());
    assert_eq!(column(&letters, "class"), json!(["storage", "storage"]));
    assert_has(
        &letters.to_string(),
        &["No kms:GenerateDataKey", "Bad shard"],
    );
    assert_eq!(worker.jobs("render", "handed_back"), 0);

    is_read_only.store(true, SeqCst);
    world.publish([&ingested("later", 1, json!({}))]);
    crate::support::wait_until("more tries than retries", || {
        worker.jobs("render", "handed_back") > 3
    });
    is_read_only.store(false, SeqCst);
    world.settle();
    assert_eq!(
        world.sql("SELECT dataset FROM agreement ORDER BY 1"),
        ["good", "later"]
    );
    world.cli("agreements verify").succeeds();
}

#[test]
fn a_file_in_the_place_of_one_datasets_folder_stops_that_dataset_alone() {
    let world = World::new();
    let worker = world.worker();
    world.apply(&[ingested("blocked", 1, json!({}))]);
    let url = url::Url::parse(world.agreements("blocked")[0]["url"].as_str().unwrap()).unwrap();
    let folder = url.to_file_path().unwrap().parent().unwrap().to_owned();
    std::fs::remove_dir_all(&folder).unwrap();
    std::fs::write(folder, "").unwrap();
    world.apply(&[
        ingested("blocked", 2, json!({})),
        ingested("good", 1, json!({})),
    ]);
    assert_eq!(
        column(&world.dead_letters().into(), "subject"),
        json!(["blocked"])
    );
    assert_eq!(world.agreements("good")[0]["number"], 1);
    assert_eq!(worker.jobs("render", "handed_back"), 0);
}

#[test]
fn a_bucket_in_another_region_names_it() {
    let mut world = World::new();
    for status in [StatusCode::MOVED_PERMANENTLY, StatusCode::BAD_REQUEST] {
        let moved =
            move |_: &Asked| Some((status, [("x-amz-bucket-region", "eu-west-3")]).into_response());
        let _bucket = bucket(&mut world, moved);
        assert_has(
            &world.cli("doctor --roles payload").fails(1),
            &["AWS_REGION=eu-west-3"],
        );
    }
}

#[test]
fn an_sso_profile_gives_the_credentials() {
    let mut world = World::new();
    let bucket = bucket(&mut world, |_| None);
    let portal = StandIn::new(|asked| {
        assert_eq!(asked.header("x-amz-sso_bearer_token"), Some("cached"));
        let keys = json!({ "accessKeyId": "FROMSSO", "secretAccessKey": "s", "sessionToken": "t", "expiration": 4e12 as u64 });
        json!({ "roleCredentials": keys })
            .to_string()
            .into_response()
    });
    // The cache's files are named by the SHA-1 of the session's name.
    let token = json!({ "accessToken": "cached", "expiresAt": "2099-01-01T00:00:00Z" });
    world.write(
        "home/.aws/sso/cache/ebfb55f4432b592119a10592e4f26272cc72359e.json",
        token.to_string(),
    );
    let profile = format!(
        "[default]\nsso_session = archive\nsso_account_id = 1\nsso_role_name = r\n[sso-session \
         archive]\nsso_region = us-east-1\nsso_start_url = {}\n",
        portal.url
    );
    let (profile, home) = (world.write("profile", profile), world.path("home"));
    world
        .env("AWS_CONFIG_FILE", profile)
        .env("HOME", home.display())
        .env("AWS_ENDPOINT_URL", &portal.url);
    let mut doctor = world.command("doctor --roles payload");
    crate::support::run(
        doctor
            .env_remove("AWS_ACCESS_KEY_ID")
            .env_remove("AWS_SECRET_ACCESS_KEY"),
    )
    .succeeds();
    assert_has(
        bucket.asked()[0].header("authorization").unwrap(),
        &["Credential=FROMSSO/"],
    );
}

#[test]
fn credentials_that_are_limited_to_the_prefix_will_do() {
    let mut world = World::new();
    let _bucket = bucket(&mut world, |asked| {
        let is_below = asked.path.starts_with("/b/p/") || asked.path.contains("prefix=p%2F");
        (!is_below).then(|| refusal(StatusCode::FORBIDDEN, "AccessDenied", "Not your prefix"))
    });
    let _worker = world.worker();
    world.apply(&[ingested("d", 1, json!({}))]);
    assert_eq!(world.agreements("d")[0]["number"], 1);
}

/// With versioning suspended, MinIO answers a deletion as if it kept nothing.
#[test]
fn an_erasure_looks_for_old_versions_whatever_the_store_answers() {
    let (mut world, kept) = (World::new(), Arc::new(Mutex::new(Vec::<String>::new())));
    let is_retained = Arc::new(AtomicBool::new(true));
    let (versions, retains) = (kept.clone(), is_retained.clone());
    let _bucket = bucket(&mut world, move |asked| {
        let (path, query) = asked.path.split_once('?').unwrap_or_default();
        let mut versions = versions.lock().unwrap();
        match asked.method.as_str() {
            "PUT" if path.ends_with(".pdf") => versions.push(path.trim_start_matches("/b/").into()),
            "DELETE" if query.contains("versionId=v1") => versions.retain(|_| retains.load(SeqCst)),
            "GET" if query.starts_with("versions") => {
                let version =
                    |key| format!("<Version><Key>{key}</Key><VersionId>v1</VersionId></Version>");
                let listed = String::from_iter(versions.iter().map(version));
                return Some(
                    format!("<ListVersionsResult>{listed}</ListVersionsResult>").into_response(),
                );
            }
            _ => {}
        }
        None
    });
    let worker = world.worker();
    world.apply(&[ingested("d", 1, json!({}))]);
    drop(worker);
    let report = world
        .cli("datasets erase d --pdfs --yes --reason asked")
        .fails(1);
    assert_has(
        &report,
        &["Deleted 0 of 1", "its version v1 is still there"],
    );

    is_retained.store(false, SeqCst);
    assert_has(
        &world.cli("datasets erase d --finish --yes").succeeds(),
        &["Deleted 1 of 1"],
    );
    assert!(kept.lock().unwrap().is_empty());
}
