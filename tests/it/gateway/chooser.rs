//! The Creative Commons chooser, as DSpace needs it to save a licence.

use serde_json::json;

use super::Front;
use crate::support::http::request;
use crate::support::{assert_has, column};

#[test]
fn the_chooser_gives_what_a_stock_dspace_can_save() {
    let front = Front::new(&[]);
    let get = |path: &str| {
        front
            .get(
                &format!("/api/config/submissioncclicense{path}"),
                &[("authorization", "Bearer good")],
            )
            .ok()
    };
    assert_eq!(
        column(&get("s")["_embedded"]["submissioncclicenses"], "id"),
        json!(["standard", "zero"])
    );
    let url = get("Urls/search/rightsByQuestions?license=zero")["url"].take();
    assert_eq!(url, "http://creativecommons.org/publicdomain/zero/1.0/");
    let details = |uri: &str| {
        request(
            "POST",
            &format!("{}/api/cc/details?license-uri={uri}", front.worker.api),
            &[],
            "",
        )
    };
    assert_has(
        &details(url.as_str().unwrap()).text(),
        &["<license-name>CC0 1.0 Universal<"],
    );
    assert_eq!(details("http://example.org/").status, 404);
}
