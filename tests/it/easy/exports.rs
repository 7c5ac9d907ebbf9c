//! Agreements from EMD and FOXML files, with no Fedora.

use serde_json::json;

use super::stand_ins::{amd, emd, file_metadata};
use crate::support::events::record;
use crate::support::{Sandbox, assert_has, assert_lacks, column, pdf, samples, unicode_variants};

fn foxml(pid: &str, datastreams: &[(&str, String)]) -> String {
    let datastream = |(id, versions): &(&str, String)| {
        format!("<x:datastream ID='{id}'>{versions}</x:datastream>")
    };
    format!(
        "<x:digitalObject xmlns:x='info:fedora/fedora-system:def/foxml#' \
         PID='{pid}'>{}</x:digitalObject>",
        datastreams.iter().map(datastream).collect::<String>()
    )
}

fn version(year: u32, content: &str) -> String {
    let content = content.rsplit("?>").next().unwrap();
    format!(
        "<x:datastreamVersion \
         CREATED='{year}-01-01T00:00:00Z'><x:xmlContent>{content}</x:xmlContent></x:\
         datastreamVersion>"
    )
}

fn with_depositor() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("depositor.json", r#"{"name": "Dora Depositor"}"#);
    sandbox
}

#[test]
fn a_foxml_export_gives_the_newest_version_and_every_file() {
    let mut sandbox = with_depositor();
    let versions = version(2021, &emd()) + &version(2020, &emd().replace("Interviews", "Drafts"));
    sandbox.write(
        "export/dataset.xml",
        foxml(
            "easy-dataset:17",
            &[
                ("EMD", versions),
                ("AMD", version(2020, &amd("anna", "PUBLISHED"))),
            ],
        ),
    );
    sandbox.write("export/folder.xml", foxml("easy-folder:1", &[]));
    for (n, kind) in ["SHA-1", "SHA-256"].into_iter().enumerate() {
        let digest = format!(
            "<x:datastreamVersion><x:contentDigest TYPE='{kind}' \
             DIGEST='{}'/></x:datastreamVersion>",
            "ab".repeat(20)
        );
        let metadata = version(2020, &file_metadata(&format!("{kind}.txt"), "NONE"));
        sandbox.write(
            &format!("export/files/{n}.XML"),
            foxml(
                "easy-file:1",
                &[("EASY_FILE", digest), ("EASY_FILE_METADATA", metadata)],
            ),
        );
    }
    assert_has(
        &sandbox.cli("render export -o a.pdf").fails(2),
        &["ldap.url", "give the depositor's details"],
    );

    let disciplines = sandbox.write(
        "disciplines.properties",
        "easy-discipline\\:2 = Archaeology",
    );
    sandbox
        .set("agreement.disciplines", disciplines)
        .cli("render export export/files/0.XML --depositor depositor.json -o a.pdf")
        .succeeds();
    let text = pdf::text(&sandbox.path("a.pdf"));
    assert_has(
        &text,
        &[
            "Interviews in the cafés",
            "Creator Voorbeeld, A. van (Example Institute) Date created 2019 Date available \
             2095-06-01",
            "Audience Archaeology",
            &format!(
                "SHA-1.txt {} None SHA-256.txt ------------- not-calculated",
                "ab".repeat(20)
            ),
            "Number of files: 2.",
        ],
    );
    // No file is ever released, so the day of availability makes no embargo.
    assert_lacks(&text, &["Drafts", "CC0", "License accept", "embargo"]);
}

#[test]
fn a_document_reads_the_same_in_every_encoding() {
    let mut sandbox = with_depositor();
    sandbox.set_clock("2030-01-01 00:00:00");
    let page = |saved: &[u8]| {
        sandbox.write("emd.xml", saved);
        sandbox.cli("render emd.xml --depositor depositor.json --html -o -")
    };
    let clean = page(emd().as_bytes()).succeeds();
    let latin1 = |text: String| text.chars().map(|c| c as u8).collect::<Vec<_>>();
    let declared = latin1(emd().replace("UTF-8", "ISO-8859-1"));
    for saved in unicode_variants(&emd())
        .into_iter()
        .chain(unicode_variants(&emd().replace("UTF-8", "UTF-16")))
        .chain([declared])
    {
        assert_eq!(page(&saved).succeeds(), clean);
    }
    assert_has(
        &page(&latin1(emd())).fails(1),
        &["line 5 is not valid UTF-8"],
    );
    sandbox.write("emd.xml", emd());
    assert_has(
        &sandbox.cli("render emd.xml -o a.pdf").fails(2),
        &["give --depositor"],
    );
}

#[test]
fn all_74_terms_fill_their_48_rows_in_order() {
    let plain = "dc:title dct:alternative dc:creator+ dc:subject dc:description \
                 dct:tableOfContents dct:abstract dct:rightsHolder dc:publisher dc:contributor+ \
                 dc:date+ dct:created+ dct:valid+ dct:available+ dct:issued+ dct:modified+ \
                 dct:dateAccepted+ dct:dateCopyrighted+ dct:dateSubmitted+ dc:type dc:format \
                 dct:extent dct:medium dc:identifier dc:relation+ dct:conformsTo+ \
                 dct:isVersionOf+ dct:hasVersion+ dct:isReplacedBy+ dct:replaces+ \
                 dct:isRequiredBy+ dct:requires+ dct:isPartOf+ dct:hasPart+ dct:isReferencedBy+ \
                 dct:references+ dct:isFormatOf+ dct:hasFormat+ dc:source dc:language dc:coverage \
                 dct:spatial+ dct:temporal dc:rights dct:accessRights dct:license dct:audience \
                 eas:remark";
    let (mut elements, mut rows) = (Vec::new(), Vec::new());
    for term in plain.split(' ') {
        let name = term.trim_end_matches('+');
        let structured = format!("eas:{}", name.split(':').nth(1).unwrap());
        let second = if term == name {
            String::new()
        } else {
            format!("<{structured}>2020-01-01</{structured}>")
        };
        elements.insert(0, format!("<{name}>{name}</{name}>{second}"));
        rows.push(if term == name {
            name.replace("dct:accessRights", "Other, dct:accessRights")
        } else {
            format!("{name}, 2020-01-01")
        });
    }
    assert_eq!(elements.concat().matches("</").count(), 74);
    let document = format!(
        "{}<emd:any>{}</emd:any></emd:easymetadata>",
        emd().split("<emd:title>").next().unwrap(),
        elements.concat()
    );
    let mut data = record(
        "d",
        1,
        json!({ "emd": document, "access": { "category": "NO_ACCESS" } }),
    );
    data.as_object_mut().unwrap().remove("metadata");

    let sandbox = Sandbox::new();
    let printed = pdf::attachment(&sandbox.render(&data, ""))["metadata"].take();
    assert_eq!(column(&printed, "value"), json!(rows));
    assert_lacks(&column(&printed, "label").to_string(), &["."]);
}

#[test]
#[ignore = "reads real files from the folder SAMPLES"]
fn real_records_give_an_agreement_or_name_the_cause() {
    let folder = samples("easy");
    let mut sandbox = with_depositor();
    sandbox.set(
        "agreement.disciplines",
        folder.join("vocab/disciplines.xml").display(),
    );
    let render = |files: &str| {
        let files: Vec<_> = files
            .split(' ')
            .map(|file| folder.join(format!("{file}.xml")).display().to_string())
            .collect();
        sandbox.cli(&format!(
            "render {} --depositor depositor.json -o a.pdf",
            files.join(" ")
        ))
    };
    for file in [
        "maxi",
        "all-terms-example1",
        "schema-valid",
        "minimal-no-title",
    ] {
        assert_has(
            &render(&format!("emd/{file}")).fails(1),
            &["dct:accessRights", "access category"],
        );
    }
    assert_has(
        &render("emd/schema-invalid").fails(1),
        &["emd eas:valid: `bla` is not a day"],
    );
    for (files, present, absent) in [
        (
            "emd/registered-two-dois",
            "Access rights Open access for registered users",
            "CC0",
        ),
        ("emd/no-access-dans-doi", "Access rights Other", "CC0"),
        ("emd/no-access-other-doi", "Access rights Other", "CC0"),
        (
            "emd/open-archaeology",
            "Access rights Open Access",
            "easy-discipline",
        ),
        ("foxml/dataset-no-doi", "DOI not recorded", "License accept"),
        (
            "foxml/dataset-streaming",
            "Date submitted not recorded",
            "easy-discipline",
        ),
        (
            "foxml/dataset-deposit-api foxml/file-sha1 foxml/file-odd-path foxml/file-no-checksum",
            "Number of files: 3.",
            "CC0",
        ),
    ] {
        render(files).succeeds();
        let text = pdf::text(&sandbox.path("a.pdf"));
        assert_has(&text, &[present]);
        assert_lacks(&text, &[absent]);
    }
}
