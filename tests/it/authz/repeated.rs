//! A question that is asked again and again may be answered from a kept view.

use serde_json::json;

use super::{Site, collective};
use crate::support::Connection;
use crate::support::events::{group, id};

#[test]
fn no_revocation_shows_later_through_a_kept_view() {
    let mut site = Site::new(&[]);
    site.apply(&[group("staff", 1, &["u"], &[])]);
    site.change(&[("secret", json!({}), vec![collective("READ", "staff")])]);
    let answers = || [(); 3].map(|()| site.worker.may_download("u", &id("secret")));
    assert_eq!(answers(), [true; 3]);

    // The view is kept: its question is answered while the grants cannot be read.
    let [slow, quick] = [(); 2].map(|()| Connection::open(&site.world.postgres_url));
    slow.sql("BEGIN; LOCK authz_grant");
    assert_eq!(answers(), [true; 3]);
    slow.sql("ROLLBACK");

    // Each of these is seen at once, even though a change that began after it has committed first.
    let (staff, secret) = (id("staff"), id("secret"));
    let hold = json!({ "people": [], "is_deletion": false });
    let revocations = [
        (
            format!("UPDATE authz_member SET member = 'eperson:{secret}' WHERE member_of = '{staff}'"),
            format!("UPDATE authz_member SET member = 'eperson:{}' WHERE member_of = '{staff}'", id("u")),
        ),
        (
            format!("UPDATE authz_grant SET last_day = '2001-01-01' WHERE object = '{secret}'"),
            format!("UPDATE authz_grant SET last_day = '9999-12-31' WHERE object = '{secret}'"),
        ),
        (
            format!(
                "INSERT INTO authz_hold (letter, body, kind, subject, event_id, through, keys, ceiling)
                 VALUES ('l', 'b', 'group', '{staff}', 'e', 9, '{{}}', '{hold}')"
            ),
            "DELETE FROM authz_hold".into(),
        ),
    ];
    for (revoke, restore) in revocations {
        slow.sql(&format!("BEGIN; {revoke}; SET CONSTRAINTS ALL IMMEDIATE"));
        quick.sql("INSERT INTO authz_released VALUES (gen_random_uuid())");
        assert_eq!(answers(), [true; 3]);
        slow.sql("COMMIT");
        assert_eq!(answers(), [false; 3], "{revoke}");
        slow.sql(&restore);
    }
}
