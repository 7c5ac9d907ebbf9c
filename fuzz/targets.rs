//! What the fuzzer feeds its input to. No input may make a target panic or hang.
//!
//! The parsers are private, so this file is compiled as a module of the library. Each target's
//! first inputs are in `seeds/NAME`. An input that once found a fault is added there, and the test
//! below runs them all.

use std::sync::LazyLock;

use serde_json::{Value, json};

use crate::agreement::Attachment;
use crate::agreement::diff::Diff;
use crate::app::Settings;
use crate::authz::holds::reading::Trust;
use crate::dataset::{Doi, LicenseChoice};
use crate::event::FormsData;
use crate::infra::postgres::Address;
use crate::infra::setting::Period;
use crate::infra::when;
use crate::text::inline::Inlined;
use crate::text::outline::Outline;
use crate::text::salvage::Fields;
use crate::text::{Day, Moment, decode, decode_lossily, printable_json, properties, xml};
use crate::{cc, easy, forms, intake, refusals, worker};

pub struct Target {
    pub name: &'static str,
    /// Tells whether the input was accepted.
    pub run: fn(&[u8]) -> bool,
}

macro_rules! targets {
    ($($name:ident),+) => { &[$(Target { name: stringify!($name), run: $name }),+] };
}

pub const TARGETS: &[Target] = targets![
    events,
    easy_documents,
    forms_in_xml,
    forms_in_json,
    settings,
    values,
    amqp_frames,
    cc_list,
    cc_rest,
    broken_json,
    binary_events,
    postgres_urls,
    amqp_urls,
    periods,
    pdf_attachments,
    manifests
];

fn events(input: &[u8]) -> bool {
    static SETTINGS: LazyLock<Settings> = LazyLock::new(|| Settings::layered("", []).unwrap());
    // Whatever is refused is read once more, for its hold.
    let text = decode_lossily(input);
    for event in crate::text::wrapped::inner_events(&text)
        .events
        .iter()
        .map(String::as_str)
        .chain([&*text])
    {
        refusals::read(event, "dataset.ingested", None, Trust::Values);
    }
    decode(input)
        .and_then(|text| intake::validate(&text, SETTINGS.limits, &SETTINGS.cc, &SETTINGS.licenses))
        .is_ok()
}

fn easy_documents(input: &[u8]) -> bool {
    xml::decode(input)
        .and_then(|text| easy::foxml::parse(&text))
        .is_ok()
}

fn forms_in_xml(input: &[u8]) -> bool {
    let inlined = xml::decode(input).and_then(|text| Inlined::new(&text, &|_| Ok("<a/>\n".into())));
    inlined.is_ok_and(|inlined| load_and_use_forms(json!({ "version": 1, "xml": inlined.text })))
}

fn forms_in_json(input: &[u8]) -> bool {
    serde_json::from_slice::<Value>(input)
        .is_ok_and(|form| load_and_use_forms(json!({ "version": 1, "forms": [form] })))
}

fn load_and_use_forms(data: Value) -> bool {
    let Ok(data) = serde_json::from_value::<FormsData>(data) else {
        return false;
    };
    let Ok((configuration, _)) = forms::load_valid(&data) else {
        return false;
    };
    let metadata = json!({ "dc.type": ["Image", "x"], "local.depth": "4 m" });
    let metadata = serde_json::from_value(metadata).unwrap();
    for form in &configuration.forms {
        forms::dialect::to_dspace(&form.document)["_links"] = json!({});
        assert!(forms::check::findings(&configuration, &form.name, &metadata).is_some());
    }
    true
}

fn settings(input: &[u8]) -> bool {
    // A setting that ends in `_file` would read whatever path the fuzzer makes up.
    decode(input).is_ok_and(|text| {
        !text.to_lowercase().contains("_file") && Settings::layered(&text, []).is_ok()
    })
}

/// Labels, days, DOIs, licences, and what is pasted into a search.
fn values(input: &[u8]) -> bool {
    let text = String::from_utf8_lossy(input);
    if let Ok(day) = text.parse::<Day>() {
        assert_eq!(
            day.to_string().parse(),
            Ok(day),
            "a stored day must read back"
        );
    }
    if let Ok(moment) = text.parse::<Moment>() {
        assert_eq!(
            moment.to_string().parse(),
            Ok(moment),
            "a stored time must read back"
        );
    }
    let Ok(doi) = text.parse::<Doi>();
    if let Some(handle) = doi.as_handle() {
        assert_eq!(
            handle.to_string().parse(),
            Ok(handle),
            "a stored handle must read back"
        );
    }
    let pasted = crate::names::Reference::new(&text);
    let words = crate::text::words::words(&text);
    let mut sent = pasted.keys.iter().chain([&pasted.text]).chain(&words);
    assert!(
        !sent.any(|text| text.contains('\0')),
        "Postgres takes no NUL"
    );
    drop(cc::Catalogue::built_in().resolve(&LicenseChoice::Text(text.into()), None));
    properties::parse(input).is_ok()
}

/// The input is the properties of a message, as they stand in a content header.
fn amqp_frames(input: &[u8]) -> bool {
    use lapin::protocol::basic::{gen_properties, parse_properties};

    worker::repair_frame(&mut input.to_vec());
    let size = (input.len() as u32 + 12).to_be_bytes();
    let mut frame = [&[2, 0, 1][..], &size, &[0; 12], input, &[0xce]].concat();
    assert_eq!(worker::repair_frame(&mut frame), Some(frame.len()));
    let repaired = &frame[19..frame.len() - 1];
    let Ok((_, properties)) = parse_properties(repaired) else {
        assert!(
            parse_properties(input).is_err(),
            "the repair damaged a good frame"
        );
        return false;
    };
    let written = gen_properties(&properties)(Vec::new().into());
    assert!(written.is_ok(), "what was delivered cannot be sent again");
    true
}

fn cc_list(input: &[u8]) -> bool {
    xml::decode(input).is_ok_and(|text| cc::legal_tools::parse(&text).is_ok())
}

fn cc_rest(input: &[u8]) -> bool {
    use cc::rest::{class_names, issued_license, questions};

    xml::decode(input).is_ok_and(|text| {
        class_names(&text).is_ok() || questions(&text).is_ok() || issued_license(&text).is_ok()
    })
}

/// The salvage of a refused event of any kind, and its outline in the console.
fn broken_json(input: &[u8]) -> bool {
    let text = decode_lossily(input);
    for key in [
        "dataset.metadata-changed",
        "object.changed",
        "group.changed",
    ] {
        refusals::read(&text, key, None, Trust::Values);
        refusals::read("{}", key, Some(&text), Trust::Values);
    }
    Outline::new(&text, "data.files[0].access: it is unknown");
    let fields = Fields::parse(&text);
    if let Ok(whole) = serde_json::from_str::<serde_json::Map<_, _>>(&text)
        && fields.is_whole()
    {
        assert!(
            whole
                .keys()
                .all(|key| fields.keys().any(|found| found == key)),
            "a key of sound JSON was passed over"
        );
        assert_eq!(
            serde_json::from_str(&printable_json(&text)).ok(),
            Some(whole)
        );
    }
    fields.is_whole()
}

/// The input is a line for each header's name and value, an empty line, and the body.
fn binary_events(input: &[u8]) -> bool {
    use lapin::types::{AMQPValue, FieldTable};

    let end = input
        .windows(2)
        .position(|pair| pair == b"\n\n")
        .unwrap_or(0);
    let (head, mut headers) = (
        String::from_utf8_lossy(&input[..end]),
        FieldTable::default(),
    );
    let mut lines = head.lines();
    while let Some((name, value)) = lines
        .next()
        .filter(|name| name.len() < 256)
        .zip(lines.next())
    {
        let value = value
            .parse()
            .map_or(AMQPValue::LongString(value.into()), AMQPValue::LongLongInt);
        headers.insert(name.into(), value);
    }
    let properties = lapin::BasicProperties::default().with_headers(headers);
    let body = input.get(end + 2..).unwrap_or_default();
    events(&worker::Message::new(body.into(), "key", properties, 1 << 20).body)
}

fn postgres_urls(input: &[u8]) -> bool {
    // That parameter would read whatever path the fuzzer makes up.
    let url = String::from_utf8_lossy(input).replace("sslrootcert", "sslcert");
    Address::new("postgres.url", &url.into(), &Default::default()).is_ok()
}

fn amqp_urls(input: &[u8]) -> bool {
    worker::Nodes::new(&String::from_utf8_lossy(input), None).is_ok()
}

/// Periods in settings, and the times that filters take.
fn periods(input: &[u8]) -> bool {
    let text = String::from_utf8_lossy(input);
    text.parse::<Period>().is_ok() | when::parse(&text).is_ok()
}

/// What `recover` reads from storage: a PDF, or the JSON that is attached to it.
fn pdf_attachments(input: &[u8]) -> bool {
    let attachment = Attachment::of(input)
        .ok()
        .or_else(|| Attachment::parse(input));
    attachment.is_some_and(|attachment| {
        let _ = (
            attachment.dataset(),
            attachment.created(),
            attachment.facts(),
        );
        Diff::between(&attachment, &attachment).is_empty()
    })
}

fn manifests(input: &[u8]) -> bool {
    crate::admin::agreements::manifest::read(input).is_ok_and(|rows| rows.iter().all(Result::is_ok))
}

#[test]
fn every_target_accepts_some_seed_and_survives_all() {
    for Target { name, run } in TARGETS {
        let folder = format!("{}/fuzz/seeds/{name}", env!("CARGO_MANIFEST_DIR"));
        let seeds = std::fs::read_dir(folder)
            .unwrap()
            .map(|seed| std::fs::read(seed.unwrap().path()).unwrap());
        assert!(seeds.filter(|seed| run(seed)).count() > 0, "{name}");
    }
}
