//! Which tokens make a caller someone.

use axum::Json;
use axum::http::StatusCode;
use axum::response::IntoResponse;
use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use jsonwebtoken::{Algorithm, EncodingKey, Header};
use rcgen::KeyPair;
use serde_json::{Value, json};

use super::{Site, collective};
use crate::support::events::{id, with};
use crate::support::stand_in::StandIn;
use crate::support::{Worker, World, wait_until};

/// The caller's UUID, `anonymous`, or the status of a refusal.
fn caller(worker: &Worker, token: &str) -> String {
    let reply = worker.get("/api/authn/status", Some(token));
    match reply.json()["_links"]["eperson"]["href"].as_str() {
        _ if reply.status != 200 => reply.status.to_string(),
        Some(link) => link.rsplit('/').next().unwrap().into(),
        None => "anonymous".into(),
    }
}

fn claims(changes: Value) -> Value {
    with(
        json!({ "sub": id("u"), "exp": jiff::Timestamp::now().as_second() + 3600 }),
        changes,
    )
}

#[test]
fn an_expired_unsigned_or_wrongly_signed_token_is_nobody() {
    let mut world = World::new();
    let worker = world.worker_for("api");
    let issued = world
        .cli(&format!("token --eperson {}", id("u")))
        .succeeds();
    let good = World::signed(&claims(json!({})), World::SECRET);
    assert_eq!(
        [caller(&worker, issued.trim()), caller(&worker, &good)],
        [id("u"), id("u")]
    );

    let now = jiff::Timestamp::now().as_second();
    let payload = good.split('.').nth(1).unwrap();
    for token in [
        World::signed(&claims(json!({ "exp": now - 2 })), World::SECRET),
        World::signed(&claims(json!({ "nbf": now + 3000 })), World::SECRET),
        World::signed(&json!({ "sub": id("u") }), World::SECRET),
        World::signed(&claims(json!({ "sub": "not a uuid" })), World::SECRET),
        World::signed(&claims(json!({})), "another secret"),
        format!(
            "{}.{payload}.",
            BASE64_URL_SAFE_NO_PAD.encode(r#"{"alg":"none"}"#)
        ),
        format!("{}.", good.rsplit_once('.').unwrap().0),
        "nonsense".into(),
    ] {
        assert_eq!(caller(&worker, &token), "anonymous", "{token}");
    }
    world
        .set("auth.secret", "")
        .cli(&format!("token --eperson {}", id("u")))
        .fails(2);
    assert_eq!(caller(&world.worker_for("api"), &good), "anonymous");
}

#[test]
fn a_published_key_vouches_for_its_issuer_and_audience() {
    let [first, second] =
        [(); 2].map(|()| KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256).unwrap());
    let published = |name: &str, key: &KeyPair| {
        let [x, y] =
            [1..33, 33..65].map(|half| BASE64_URL_SAFE_NO_PAD.encode(&key.public_key_raw()[half]));
        json!({ "keys": [{ "kty": "unknown" }, { "kty": "EC", "crv": "P-256", "kid": name, "x": x, "y": y }] })
    };
    let sign = |name: &str, key: &KeyPair, changes| {
        let header = Header {
            kid: Some(name.into()),
            ..Header::new(Algorithm::ES256)
        };
        let claims = claims(with(json!({ "iss": "login", "aud": "rightsd" }), changes));
        jsonwebtoken::encode(
            &header,
            &claims,
            &EncodingKey::from_ec_der(&key.serialize_der()),
        )
        .unwrap()
    };
    let provider = StandIn::new(|_| StatusCode::BAD_GATEWAY.into_response());
    let mut world = World::new();
    world
        .set("auth.jwks_url", &provider.url)
        .set("auth.issuer", "login")
        .set("auth.audience", "rightsd");
    let worker = world.worker_for("api");
    assert_eq!(caller(&worker, &sign("first", &first, json!({}))), "503");

    for (name, key) in [("first", &first), ("second", &second)] {
        let keys = published(name, key);
        provider.answer(move |_| Json(keys.clone()).into_response());
        wait_until("the key to be fetched", || {
            caller(&worker, &sign(name, key, json!({}))) == id("u")
        });
    }
    let fetches = provider.asked().len();
    for token in [
        sign("second", &first, json!({})),
        sign("second", &second, json!({ "aud": "other" })),
        sign("second", &second, json!({ "iss": null })),
    ] {
        assert_eq!(caller(&worker, &token), "anonymous");
    }
    assert_eq!(provider.asked().len(), fetches);

    provider.answer(|_| StatusCode::BAD_GATEWAY.into_response());
    wait_until("an unknown key to be sought", || {
        caller(&worker, &sign("third", &first, json!({}))) == "503"
    });
    assert_eq!(
        caller(&worker, &sign("second", &second, json!({}))),
        id("u")
    );
}

#[test]
fn a_dspace_token_is_checked_against_its_site() {
    let dspace = StandIn::new(|asked| {
        let known = asked
            .headers
            .get("authorization")
            .is_some_and(|token| token == "Bearer from-dspace");
        Json(match asked.path.as_str() {
            "/server/api/authn/status" if known => {
                json!({ "authenticated": true, "_links": { "eperson": { "href": format!("x/epersons/{}", id("u")) } } })
            }
            "/server/api/authn/status" => json!({ "authenticated": false }),
            _ if known => json!({ "_embedded": { "specialGroups": [{ "uuid": id("campus") }] } }),
            _ => json!({}),
        })
        .into_response()
    });
    let mut site = Site::new(&[
        ("auth.dspace_url", &format!("{}/server", dspace.url)),
        ("auth.dspace_cache", "1h"),
        ("api.dialect", "dspace"),
    ]);
    site.change(&[("secret", json!({}), vec![collective("READ", "campus")])]);
    assert_eq!(
        [
            caller(&site.worker, "from-dspace"),
            caller(&site.worker, "forged")
        ],
        [id("u"), "anonymous".into()]
    );

    dspace.answer(|_| StatusCode::SERVICE_UNAVAILABLE.into_response());
    let own = format!(
        "/api/authz/authorizations/{}_canDownload_core.bitstream_{}",
        id("u"),
        id("secret")
    );
    assert_eq!(
        [
            site.worker.get(&own, Some("from-dspace")).status,
            site.worker.get(&own, Some("unseen")).status
        ],
        [200, 503]
    );
}
