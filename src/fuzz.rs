//! Feeds each parser seeded mutations of good input. None may panic.
//!
//! `FUZZ_ROUNDS` makes the runs longer, and `FUZZ_SEED` different.

use fastrand::Rng;
use serde_json::json;

use crate::app::{DEFAULTS, Settings};
use crate::event::FormsData;
use crate::text::entities::Inlined;
use crate::text::{Day, decode, properties, xml};
use crate::{easy, forms, jobs};

const PIECES: [&str; 46] = [
    "\"",
    "'",
    "\\",
    "\0",
    "\n",
    "\r\n",
    " ",
    "\u{feff}",
    "é",
    "😀",
    "\u{202e}",
    "א",
    "{",
    "}",
    "[",
    "]",
    ":",
    ",",
    "null",
    "-1",
    "1e999",
    "99999999999999999999",
    "\\u0000",
    "\\ud800",
    "<",
    ">",
    "</",
    "/>",
    "&",
    "&x;",
    "%x;",
    "&#0;",
    "<!--",
    "<![CDATA[",
    "<?xml",
    "?>",
    "<!ENTITY x '&x;'>",
    "<!ENTITY % x SYSTEM 'x'>",
    "-",
    "T",
    "+25:00",
    "0000",
    "(",
    ")",
    "\\p{",
    "\\Q",
];

fn mutate(rng: &mut Rng, bytes: &mut Vec<u8>) {
    let start = rng.usize(..=bytes.len());
    let end = rng.usize(start..=bytes.len().min(start + 24));
    let replacement = match rng.u8(..8) {
        0 => Vec::new(),
        1 => vec![rng.u8(..)],
        2 => bytes[start..end].repeat(rng.usize(2..6)),
        3 => bytes[rng.usize(..=bytes.len())..].iter().take(rng.usize(..200)).copied().collect(),
        // Mostly leaves the syntax whole, and so reaches what reads the values.
        _ => return drop(bytes.splice(start..start, PIECES[rng.usize(..PIECES.len())].bytes())),
    };
    bytes.splice(start..end, replacement);
}

fn fuzz(examples: &[&str], parse: impl Fn(&[u8]) + std::panic::RefUnwindSafe) {
    let number = |name, usual| std::env::var(name).map_or(usual, |value| value.parse().unwrap());
    let mut rng = Rng::with_seed(number("FUZZ_SEED", 1));
    for _ in 0..number("FUZZ_ROUNDS", 300) {
        let mut input = examples[rng.usize(..examples.len())].as_bytes().to_vec();
        (0..rng.usize(1..4)).for_each(|_| mutate(&mut rng, &mut input));
        assert!(std::panic::catch_unwind(|| parse(&input)).is_ok(), "on {:?}", String::from_utf8_lossy(&input));
    }
}

fn load_and_use(data: serde_json::Value) {
    let loaded = serde_json::from_value::<FormsData>(data).ok().and_then(|data| forms::load_valid(&data).ok());
    let Some((configuration, _)) = loaded else { return };
    let metadata = serde_json::from_value(json!({ "dc.type": ["Image", "x"], "local.depth": "4 m" })).unwrap();
    for form in &configuration.forms {
        forms::dialect::to_dspace(&form.document)["_links"] = json!({});
        assert!(forms::check::findings(&configuration, &form.name, &metadata).is_some());
    }
}

#[test]
fn events() {
    let limits = Settings::layered("", []).unwrap().limits;
    let lines = include_str!("../examples/events/0-site.jsonl").lines();
    let files = [
        include_str!("../examples/events/1-dataset-ingested.json"),
        include_str!("../examples/events/2-licence-chosen.json"),
    ];
    fuzz(&lines.chain(files).collect::<Vec<_>>(), |input| {
        drop(decode(input).and_then(|text| jobs::validate(&text, limits)))
    });
}

#[test]
fn easy_documents() {
    let emd = include_str!("../examples/emd.xml");
    let exported = format!(
        "<digitalObject xmlns='info:fedora/fedora-system:def/foxml#'><datastream ID='EMD'><datastreamVersion CREATED='2020-01-01T00:00:00Z'>\
         <xmlContent>{}</xmlContent></datastreamVersion></datastream></digitalObject>",
        emd.split_once("?>").unwrap().1.replace("YEAR", "MILLISECOND"),
    );
    fuzz(&[emd, &exported], |input| drop(xml::decode(input).and_then(|text| easy::foxml::parse(&text))));
}

#[test]
fn forms_in_xml() {
    let plain = include_str!("../examples/submission-forms.xml");
    let with_entities = plain
        .replace("<input-forms>", "<!DOCTYPE f SYSTEM 'x' [<!ENTITY x SYSTEM 'x'><!ENTITY y '&x;'>]><input-forms>&y;");
    fuzz(&[plain, &with_entities], |input| {
        if let Ok(inlined) = xml::decode(input).and_then(|text| Inlined::new(&text, &|_| Ok("<a/>\n".into()))) {
            load_and_use(json!({ "version": 1, "xml": inlined.text }));
        }
    });
}

#[test]
fn forms_in_json() {
    let form = r#"{"name":"f","rows":[{"fields":[{"label":"L","input":{"type":"onebox","regex":"/\\d+\\Q.\\E\\p{Alpha}/i"},"typeBind":["Image"],
        "scope":"WORKFLOW","visibility":{"main":"READONLY","other":null},"selectableMetadata":[{"metadata":"local.depth"}],
        "selectableRelationship":{"relationshipType":"r","nameVariants":"true"},"rows":[{"fields":[{"label":"M"}]}]}]}]}"#;
    fuzz(&[form], |input| {
        serde_json::from_slice::<serde_json::Value>(input)
            .into_iter()
            .for_each(|form| load_and_use(json!({ "version": 1, "forms": [form] })));
    });
}

#[test]
fn settings() {
    let values: Vec<_> = DEFAULTS.lines().filter(|line| !line.starts_with('#')).collect();
    fuzz(&[&values.join("\n")], |input| drop(decode(input).map(|text| Settings::layered(&text, []))));
}

#[test]
fn labels_and_single_values() {
    let examples = [
        "a.b = Cl\\u00e9\\\n  more\n# note",
        "2026-03-25T10:00:00+02:00",
        "25 March 2026",
        "https://doi.org/10.5072/a%2Fb",
    ];
    fuzz(&examples, |input| {
        let text = String::from_utf8_lossy(input);
        drop((
            properties::parse(input),
            text.parse::<Day>(),
            text.parse::<crate::dataset::Doi>().map(|doi| doi.link()),
        ));
        drop(crate::cc::Catalogue::built_in().resolve(&crate::dataset::LicenseChoice::Url(text.into()), None));
    });
}
