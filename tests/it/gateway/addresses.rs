//! The groups that DSpace gives a caller by their address.

use super::{CAMPUS, Front, count, dspace, question};
use crate::support::events::{group, id};
use crate::support::{World, assert_has};

#[test]
fn groups_go_by_the_clients_address_and_never_by_rightsds() {
    let front = Front::new(&[]);
    let opens = |front: &Front, token: &str, forwarded: &str| {
        let headers = [("authorization", token), ("x-forwarded-for", forwarded)];
        count(front.get(&question("campus", "canDownload"), &headers)) == 1
    };
    for token in [
        "",
        "Bearer good",
        "Bearer bad",
        &format!("Bearer {}", World::token(&id("v"))),
    ] {
        let from = [
            CAMPUS,
            "203.0.113.9",
            &format!("{CAMPUS}, 203.0.113.9"),
            "127.0.0.1",
            "",
        ];
        assert_eq!(
            from.map(|address| opens(&front, token, address)),
            [true, false, false, false, false],
            "{token}"
        );
    }
    assert!(!opens(
        &Front::new(&[("api.trusted_proxies", "10.0.0.0/8")]),
        "",
        CAMPUS
    ));

    let untrusting = Front::new(&[]);
    untrusting.dspace.answer(|asked| {
        let mut asked = asked.clone();
        asked.headers.remove("x-forwarded-for");
        dspace(&asked)
    });
    for (file, token) in [
        ("campus", ""),
        ("campus", "Bearer good"),
        ("never sent", ""),
    ] {
        let reply = untrusting.get(&question(file, "canDownload"), &[("authorization", token)]);
        assert_eq!(reply.status, 503);
    }
    // With nothing but `auth.dspace_url`, as the first release had it.
    let url = format!("{}/server", untrusting.dspace.url);
    let plain = Front::new(&[
        ("dspace.url", ""),
        ("api.trusted_proxies", ""),
        ("auth.dspace_url", &url),
    ]);
    assert!(!opens(&plain, "Bearer good", "") && !opens(&plain, "", ""));
    assert_has(
        &untrusting.world.cli("dspace check").fails(1),
        &["proxies.trusted.ipranges"],
    );
}

#[test]
fn someone_who_is_impersonated_has_the_groups_of_the_address() {
    let front = Front::new(&[
        ("authz.assume_login", "true"),
        ("authz.administrator_group", &id("admins")),
    ]);
    front.world.apply(&[group("admins", 1, &["u"], &[])]);
    let opens = |address| {
        let headers = [
            ("authorization", "Bearer good"),
            ("x-on-behalf-of", &*id("v")),
            ("x-forwarded-for", address),
        ];
        count(front.get(&question("campus", "canDownload"), &headers))
    };
    assert_eq!([CAMPUS, "203.0.113.9"].map(opens), [1, 0]);
}
