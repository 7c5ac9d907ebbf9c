//! Each leak beside its harmless lookalikes, for `dspace audit` and for the worker.

use serde_json::Value;

use super::{audited, site, summary};
use crate::support::dspace::uuid;

/// The calls of `edits.sql` that make a case, and the object that the rule finds then, if any. `#` is
/// the number of the case's own item. No other rule may find anything.
type Case = (&'static str, &'static str);

const NONE: &str = "";
const FILE: &str = "file #.1";
const ADDED: &str = "added #";
const ITEM: &str = "item #";

#[rustfmt::skip]
const CASES: &[(&str, &[Case])] = &[
    ("defeated-embargo", &[
        ("also_for('file #.1', 'Anonymous', 30)", FILE),
        ("only_for('file #.1', 'Anonymous', 30), also_for('file #.1', 'Visitors')", FILE),
        ("only_for('file #.1', 'Anonymous', 30), also_for('file #.1', 'Anonymous', -30)", FILE),
        ("only_for('file #.1', 'Anonymous', 30)", NONE),
        ("only_for('file #.1', 'Anonymous', 30), also_for('file #.1', 'Staff')", NONE),
        ("only_for('file #.1', 'Anonymous', 30), also_for('file #.1', 'Anonymous', NULL, -5)", NONE),
        ("also_for('file #.1', 'Anonymous', -30)", NONE),
        ("also_for('file #.1', 'Students', 30)", NONE),
    ]),
    ("open-derivative", &[
        ("only_for('file #.1', 'Anonymous', 30), add_file(#, 'TEXT', 'core-1.csv.txt')", ADDED),
        ("only_for('file #.1', 'Staff'), add_file(#, 'TEXT', 'renamed.pdf.txt')", ADDED),
        ("only_for('file #.1', 'Staff'), add_file(#, 'SWORD', 'sword-2026.zip')", ADDED),
        ("only_for('file #.1', 'Staff'), add_file(#, 'BRANDED_PREVIEW', 'core-1.csv.preview.jpg')", ADDED),
        ("only_for('file #.1', 'Staff'), add_file(#, 'THUMBNAIL', 'core-1.csv')", ADDED),
        ("add_file(#, 'TEXT', 'core-1.csv.txt'); UPDATE bitstream SET deleted = true WHERE uuid = id('file #.1')", ADDED),
        ("add_file(#, 'TEXT', 'core-1.csv.txt')", NONE),
        ("add_file(#, 'SWORD', 'sword-2026.zip')", NONE),
        ("only_for('file #.1', 'Anonymous', 30), add_file(#, 'THUMBNAIL', 'core-1.csv.jpg')", NONE),
        ("only_for('file #.1', 'Anonymous', 30), add_file(#, 'TEXT', 'core-1.csv.txt'), only_for('added #', 'Anonymous', 30)", NONE),
        ("only_for('file #.1', 'Staff'), add_file(#, 'ORIGINAL', 'core-1.csv.txt')", NONE),
        ("only_for('file #.1', 'Staff'), add_file(#, 'METADATA', 'mets.xml')", NONE),
    ]),
    ("open-in-closed-item", &[
        ("only_for('item #', 'Staff')", FILE),
        ("only_for('item #', 'Anonymous', 30), only_for('ORIGINAL #', 'Anonymous', 30), move(#, 'Theses')", FILE),
        ("1; UPDATE item SET withdrawn = true, in_archive = false WHERE uuid = id('item #')", FILE),
        ("shut('file #.1'); UPDATE item SET withdrawn = true, in_archive = false WHERE uuid = id('item #')", NONE),
        ("only_for('item #', 'Staff'), only_for('file #.1', 'Staff'), add_file(#, 'THUMBNAIL', 'core-1.csv.jpg')", NONE),
        ("only_for('item #', 'Visitors')", NONE),
        // An earlier version of an item is out of the archive, and stays public.
        ("1; UPDATE item SET in_archive = false WHERE uuid = id('item #'); INSERT INTO versionitem VALUES (id('item #'))", NONE),
    ]),
    ("open-in-closed-collection", &[
        ("move(#, 'Theses')", FILE),
        ("move(#, 'Theses'), only_for('file #.1', 'Staff')", NONE),
        ("move(#, 'Papers')", NONE),
        ("1; INSERT INTO collection2item VALUES (id('Theses'), id('item #'))", NONE),
    ]),
    ("open-in-closed-bundle", &[
        ("only_for('ORIGINAL #', 'Staff')", FILE),
        ("only_for('ORIGINAL #', 'Anonymous', 60), only_for('file #.1', 'Anonymous', 30)", FILE),
        ("only_for('ORIGINAL #', 'Anonymous', 30), only_for('file #.1', 'Anonymous', 30)", NONE),
        ("only_for('ORIGINAL #', 'Anonymous', 30), only_for('file #.1', 'Anonymous', 60)", NONE),
        ("only_for('LICENSE #', 'Administrator')", NONE),
    ]),
    ("open-upload-in-licence-bundle", &[
        ("add_file(#, 'LICENSE', 'signed.pdf')", ADDED),
        ("add_file(#, 'LICENSE', 'signed.pdf'), only_for('added #', 'Staff')", NONE),
        ("add_file(#, 'LICENSE', 'license_rdf')", NONE),
    ]),
    ("embargo-only-in-metadata", &[
        ("say('item #', 'dc.date.available', (current_date + 30)::text)", FILE),
        ("say('item #', 'local.embargo.lift', to_char(current_date + 400, 'YYYY-MM'))", FILE),
        ("say('item #', 'local.embargo.terms', 'forever')", FILE),
        ("say('item #', 'local.embargo.lift', '01/06/2930')", FILE),
        ("say('item #', 'dc.date', 'info:eu-repo/date/embargoEnd/' || current_date + 30)", FILE),
        ("say('item #', 'dc.rights', 'info:eu-repo/semantics/embargoedAccess')", FILE),
        ("say('item #', 'dcterms.accessRights', 'http://purl.org/coar/access_right/c_16ec')", FILE),
        ("say('item #', 'dc.rights.access', 'Restricted Access')", FILE),
        ("say('item #', 'local.embargo.lift', (current_date + 30)::text), only_for('file #.1', 'Anonymous', 30)", NONE),
        ("say('item #', 'local.embargo.lift', (current_date - 30)::text), say('item #', 'dc.rights', 'embargoedAccess')", NONE),
        ("say('item #', 'dc.rights', 'embargoedAccess'), only_for('file #.1', 'Anonymous', -30)", NONE),
        ("say('item #', 'dc.date.available', (current_date - 1)::text)", NONE),
        ("say('item #', 'dc.date.issued', (current_date + 30)::text)", NONE),
        ("say('item #', 'dc.rights', 'info:eu-repo/semantics/openAccess')", NONE),
        ("say('item #', 'dc.subject', 'Embargo')", NONE),
        ("say('item #', 'dc.rights', 'Use is not restricted')", NONE),
    ]),
    ("no-readers", &[
        ("shut('file #.1')", FILE),
        ("only_for('file #.1', 'Anonymous', NULL, -5)", FILE),
        ("only_for('file #.1', 'Nobody')", FILE),
        ("only_for('file #.1', 'Shell')", FILE),
        ("only_for('file #.1', 'Nobody'), also_for('file #.1', 'Students', 30)", NONE),
        // Staff has only the members of Curators, and Campus is among `audit.special_groups`.
        ("only_for('file #.1', 'Staff')", NONE),
        ("only_for('file #.1', 'Campus')", NONE),
        ("add_file(#, 'TEXT', 'core-1.csv.txt'), shut('added #')", NONE),
    ]),
    ("no-deposit-licence", &[
        ("1; DELETE FROM item2bundle WHERE bundle_id = id('LICENSE #')", ITEM),
        ("1; UPDATE bitstream SET deleted = true WHERE uuid = id('file #.0')", ITEM),
        ("say('item #', 'dspace.entity.type', 'Person'); DELETE FROM item2bundle WHERE bundle_id = id('LICENSE #')", NONE),
        ("shut('file #.0')", NONE),
        // An import leaves a license.txt with no time of acceptance, and so did submissions up to DSpace 6.
        ("1; DELETE FROM metadatavalue WHERE (dspace_object_id, metadata_field_id) = (id('file #.0'), field('dcterms.accessRights'))", ITEM),
        ("say('file #.0', 'dc.source', 'Written by org.dspace.content.Item'); DELETE FROM metadatavalue WHERE (dspace_object_id, metadata_field_id) = (id('file #.0'), field('dcterms.accessRights'))", NONE),
    ]),
    ("two-licences", &[
        ("say('item #', 'dc.rights.uri', 'https://creativecommons.org/publicdomain/zero/1.0/'), say('item #', 'dc.rights', 'CC BY')", ITEM),
        ("say('item #', 'dc.rights.uri', 'https://creativecommons.org/licenses/by/3.0/nl/'), say('item #', 'dc.rights', 'Licentie CC BY')", NONE),
        ("say('item #', 'dc.rights.uri', 'https://creativecommons.org/licenses/by/3.0/'), say('item #', 'dc.rights', 'Creative Commons')", NONE),
        ("say('item #', 'dc.rights.uri', 'https://creativecommons.org/licenses/by/3.0/'), say('item #', 'dc.rights', '© 2020 The authors')", NONE),
        ("say('item #', 'dc.rights.uri', 'https://creativecommons.org/licenses/by/4.0/'), say('item #', 'dc.rights', 'CC BY-NC 4.0')", ITEM),
        ("say('item #', 'dc.rights.uri', 'http://creativecommons.org/licenses/by/4.0'), say('item #', 'dc.rights', 'Attribution 4.0 International')", NONE),
        ("say('item #', 'dc.rights.uri', 'https://creativecommons.org/licenses/by/4.0/'), say('item #', 'dc.rights', 'openAccess')", NONE),
    ]),
];

#[test]
fn each_leak_is_found_and_no_lookalike_whichever_the_source() {
    let cases = CASES
        .iter()
        .flat_map(|(rule, cases)| cases.iter().map(move |case| (rule, case)));
    let cases = Vec::from_iter(cases);
    let (mut world, dspace) = site(cases.len());
    let mut expected = Vec::new();
    for (n, (rule, (calls, object))) in (1..).zip(&cases) {
        let own = |text: &str| text.replace('#', &format!("{n}"));
        dspace.sql(&format!("SELECT {}", own(calls)));
        expected.extend(
            (*object != NONE).then(|| format!("123456789/{n} {rule} {}", uuid(&own(object)))),
        );
    }
    world
        .set("audit.special_groups", "Campus")
        .set("dspace.agreements_from", "2999-01-01");
    let assert_found = |findings: &Value| {
        let found = summary(findings, &["handle", "rule", "object"]);
        let wrong = |these: &[String], those: &[String]| {
            let case = |line: &String| {
                cases[line[10..]
                    .split(' ')
                    .next()
                    .unwrap()
                    .parse::<usize>()
                    .unwrap()
                    - 1]
                .1
                .0
            };
            Vec::from_iter(
                these
                    .iter()
                    .filter(|line| !those.contains(line))
                    .map(|line| (line.clone(), case(line))),
            )
        };
        let (missed, false_alarms) = (wrong(&expected, &found), wrong(&found, &expected));
        assert!(
            missed.is_empty() && false_alarms.is_empty(),
            "missed {missed:#?}, false alarms {false_alarms:#?}"
        );
    };
    let alone = world.json("dspace audit");
    assert_found(&alone);

    let worker = world.worker();
    world.cli("dspace sync --once").succeeds();
    audited(&world);
    let stored = world.json("audit list --state open");
    assert_found(&stored);
    let words = [
        "id",
        "title",
        "file",
        "collection",
        "problem",
        "since",
        "remedy",
    ];
    assert_eq!(summary(&alone, &words), summary(&stored, &words));
    for finding in alone
        .as_array()
        .unwrap()
        .iter()
        .filter(|finding| finding["file"].is_string())
    {
        assert_eq!(
            finding["public"],
            worker.may_download("anon", finding["object"].as_str().unwrap()),
            "{finding}"
        );
    }
}
