use serde_json::{Value, json};

use super::load;
use crate::forms::check::{self, Rule};
use crate::forms::{Configuration, dialect};

const LISTS: &str = r#"<form-value-pairs>
    <value-pairs value-pairs-name="ids">
      <pair><displayed-value>ISBN</displayed-value><stored-value>isbn</stored-value></pair>
      <pair><displayed-value>Other</displayed-value><stored-value/></pair></value-pairs>
    <value-pairs value-pairs-name="types"><pair><displayed-value>A book</displayed-value><stored-value>Book</stored-value></pair></value-pairs>
    </form-value-pairs>"#;

fn field(element: &str, rest: &str) -> String {
    let input = if rest.contains("<input-type") {
        ""
    } else {
        "<input-type>onebox</input-type>"
    };
    format!(
        "<field><dc-schema>dc</dc-schema><dc-element>{element}</dc-element><label>{element}</\
         label>{input}{rest}</field>"
    )
}

fn qualdrop(element: &str, rest: &str) -> String {
    field(
        element,
        &format!(
            r#"<repeatable>yes</repeatable><input-type value-pairs-name="ids">qualdrop_value</input-type>{rest}"#
        ),
    )
}

fn file(fields: &[String]) -> String {
    format!(
        "<input-forms><form-definitions><form \
         name='f'><row>\n{}</row></form></form-definitions>{LISTS}</input-forms>",
        fields.join("\n")
    )
}

fn loaded(fields: &[String]) -> Configuration {
    let (configuration, report) = load(&file(fields));
    assert!(report.errors.is_empty(), "{:?}", report.errors);
    configuration
}

/// The field as it is served: in the contract's spelling, and in DSpace's.
fn served(field: String) -> [Value; 2] {
    let document = loaded(&[field]).forms.remove(0).document;
    [document.clone(), dialect::to_dspace(&document)]
        .map(|form| form["rows"][0]["fields"][0].clone())
}

fn findings(fields: &[String], metadata: Value) -> Vec<(String, Rule)> {
    let findings = check::findings(
        &loaded(fields),
        "f",
        &serde_json::from_value(metadata).unwrap(),
    )
    .unwrap();
    findings
        .into_iter()
        .map(|finding| (finding.term, finding.rule))
        .collect()
}

#[test]
fn every_problem_is_reported_with_its_place() {
    let text = file(&[
        "<field><dc-schema>dc</dc-schema><dc-element>title</dc-element></field>".into(),
        field(
            "type",
            "<input-type value-pairs-name='absent'>dropdown</input-type>",
        ),
        field(
            "subject",
            "<input-type>twobox</input-type><language>true</language>",
        ),
        field(
            "identifier",
            "<input-type>qualdrop</input-type><regex>(</regex><visibility>all</visibility>",
        ),
    ]);
    let text = text.replace(
        "</row></form>",
        &format!(
            "</row>\n<row/>\n{}</form>\n<form name='f'/>",
            field("stray", "")
        ),
    );
    let (_, report) = load(&text);
    let lines = |remarks: &[_]| {
        remarks
            .iter()
            .map(ToString::to_string)
            .collect::<Vec<_>>()
            .join("\n")
    };
    insta::assert_snapshot!(format!(
        "{}\n\n{}",
        lines(&report.errors),
        lines(&report.warnings)
    ));
}

#[test]
fn the_last_form_of_a_name_wins_with_a_warning() {
    let form = |element| format!("<form name='f'><row>{}</row></form>", field(element, ""));
    let (configuration, report) = load(&format!(
        "<input-forms><form-definitions>{}{}</form-definitions></input-forms>",
        form("a"),
        form("b")
    ));
    assert_eq!(configuration.forms.len(), 1);
    assert_eq!(
        configuration.forms[0].document["rows"][0]["fields"][0]["label"],
        "b"
    );
    assert_eq!((report.errors.len(), report.warnings.len()), (0, 1));
}

#[test]
fn children_come_in_any_order_and_a_hint_keeps_its_text() {
    let [contract, _] = served(field(
        "title",
        "<required>false</required><type-bind>A, B</type-bind><odd/><hint>Use <b>bold</b> \
         words</hint>",
    ));
    assert_eq!(contract["hints"], "Use bold words");
    assert_eq!(
        (&contract["mandatory"], &contract["typeBind"]),
        (&json!(true), &json!(["A", "B"]))
    );
}

#[test]
fn a_dropdown_and_its_language_keep_their_own_lists() {
    let [contract, dspace] = served(field(
        "type",
        "<input-type value-pairs-name='types'>dropdown</input-type><language \
         value-pairs-name='ids'>true</language>",
    ));
    assert_eq!(
        contract["selectableMetadata"],
        json!([{ "metadata": "dc.type", "label": null, "authority": "types", "closed": true }])
    );
    assert_eq!(
        dspace["selectableMetadata"],
        json!([{ "metadata": "dc.type", "label": null, "controlledVocabulary": "types", "closed": true }])
    );
    assert_eq!(
        contract["languageCodes"][0],
        json!({ "display": "ISBN", "code": "isbn" })
    );
}

#[test]
fn visibility_is_by_scope_in_the_contract_and_by_stage_in_dspace() {
    for (scope, readonly, other, in_dspace) in [
        ("submission", "", "hidden", Value::Null),
        ("workflow", "all", "hidden", Value::Null),
        (
            "submission",
            "readonly",
            "readonly",
            json!({ "main": null, "other": "READONLY" }),
        ),
        (
            "workflow",
            "readonly",
            "readonly",
            json!({ "main": "READONLY", "other": null }),
        ),
    ] {
        let [contract, dspace] = served(field(
            "title",
            &format!("<visibility>{scope}</visibility><readonly>{readonly}</readonly>"),
        ));
        assert_eq!(
            (&contract["scope"], &contract["visibility"]),
            (&json!(scope), &json!({ "main": null, "other": other }))
        );
        assert_eq!(
            (&dspace["scope"], &dspace["visibility"]),
            (&json!(scope.to_uppercase()), &in_dspace)
        );

        let mut back = json!({ "rows": [{ "fields": [dspace] }] });
        dialect::from_dspace(&mut back);
        assert_eq!(
            back["rows"][0]["fields"][0]["visibility"],
            contract["visibility"]
        );
    }
}

#[test]
fn a_relation_field_is_served_in_both_spellings() {
    let relation = "<relation-field><relationship-type>isAuthorOf</\
                    relationship-type><search-configuration>person</search-configuration>
        <label>Author</label><name-variants>true</name-variants></relation-field>";
    let [contract, dspace] = served(relation.into());
    assert_eq!(contract["input"], json!({}));
    assert_eq!(
        contract["selectableRelationship"],
        json!({ "relationship": "isAuthorOf", "filter": null, "search-configuration": "person", "nameVariants": true })
    );
    assert_eq!(
        dspace["selectableRelationship"],
        json!({ "relationshipType": "isAuthorOf", "filter": null, "searchConfiguration": "person", "nameVariants": "true", "externalSources": null })
    );
}

#[test]
fn a_group_takes_the_rows_of_its_own_form() {
    let member = format!(
        "</form><form name='f-dc-funding'><row>{}</row></form>",
        field("funder", "")
    );
    let (configuration, _) = load(
        &file(&[field("funding", "<input-type>group</input-type>")]).replace("</form>", &member),
    );
    assert_eq!(
        configuration.forms[0].document["rows"][0]["fields"][0]["rows"][0]["fields"][0]["label"],
        "funder"
    );
}

#[test]
fn each_page_of_an_old_form_is_a_form() {
    let pages = format!(
        "<input-forms><form-definitions><form name='old'><page number='1'>{}</page><page \
         number='2'>{}</page></form></form-definitions></input-forms>",
        field("title", "<required>Yes</required>"),
        field(
            "subject",
            "<input-type>twobox</input-type><repeatable>true</repeatable>"
        ),
    );
    assert!(load(&pages).1.errors[0].message.contains("<form-map>"));
    let (configuration, report) = load(&pages.replace("<form-def", "<form-map/><form-def"));
    assert!(report.errors.is_empty());
    assert_eq!(
        configuration.form("oldpage2").unwrap().document["rows"][0]["fields"][0]["input"]["type"],
        "onebox"
    );
    assert_eq!(
        check::labels(&configuration, "old", &Default::default())
            .unwrap()
            .len(),
        2
    );
}

#[test]
fn a_required_qualdrop_is_satisfied_by_any_qualifier_and_its_regex_is_for_the_value() {
    let form = [qualdrop(
        "identifier",
        r"<required>Yes</required><regex>/^10\.x$/i</regex>",
    )];
    assert_eq!(findings(&form, json!({ "dc.identifier.isbn": "10.X" })), []);
    assert_eq!(
        findings(&form, json!({ "dc.identifier": "11" })),
        [("dc.identifier".into(), Rule::Regex)]
    );
    assert_eq!(
        findings(&form, json!({})),
        [("dc.identifier.isbn".into(), Rule::Required)]
    );
}

#[test]
fn a_field_that_is_bound_to_another_type_is_neither_required_nor_allowed() {
    let form = [
        qualdrop(
            "contributor",
            "<required>Yes</required><type-bind>Book</type-bind>",
        ),
        field(
            "creator",
            "<required>Yes</required><type-bind>Thesis</type-bind>",
        ),
    ];
    assert_eq!(
        findings(
            &form,
            json!({ "dc.type": ["Other", "Book"], "dc.contributor.isbn": "x" })
        ),
        []
    );
    assert_eq!(
        findings(&form, json!({ "dc.type": "Thesis", "dc.creator": "x" })),
        []
    );
    assert_eq!(
        findings(&form, json!({ "dc.type": "book", "dc.creator": "x" })),
        [("dc.creator".into(), Rule::TypeBind)]
    );
}

#[test]
fn required_holds_for_what_the_submitter_sees() {
    let visible_in = |scope| {
        [field(
            "title",
            &format!("<required>Yes</required><visibility>{scope}</visibility>"),
        )]
    };
    assert_eq!(
        findings(&visible_in("submission"), json!({})),
        [("dc.title".into(), Rule::Required)]
    );
    assert_eq!(findings(&visible_in("workflow"), json!({})), []);
}

#[test]
fn repeats_and_values_outside_a_closed_list_are_found() {
    let form = [field(
        "type",
        "<input-type value-pairs-name='types'>dropdown</input-type>",
    )];
    assert_eq!(findings(&form, json!({ "dc.type": "Book" })), []);
    let found = findings(&form, json!({ "dc.type": ["Book", "A book"] }));
    assert_eq!(
        found,
        [
            ("dc.type".into(), Rule::NotRepeatable),
            ("dc.type".into(), Rule::ClosedList)
        ]
    );
}

#[test]
fn a_blank_label_loads_with_a_warning() {
    let (_, report) = load(&file(&[field("title", "<label>&#160;</label>")]));
    assert_eq!((report.errors.len(), report.warnings.len()), (0, 1));
}

#[test]
fn small_files_cannot_ask_for_much() {
    let errors = |text: String| load(&text).1.errors;
    assert_eq!(errors(file(&vec!["<field/>".to_owned(); 5000])).len(), 1001);
    assert!(
        errors(file(&[]).replace("'f'", &format!("'{}'", "f".repeat(256))))[0]
            .message
            .contains("1 to 255 bytes")
    );
    assert!(
        errors(file(&[]).replace("<row>", &format!("{}<row>", "<page/>".repeat(2001))))[0]
            .message
            .contains("1 to 2000")
    );
    let attributes: String = (0..1001).map(|n| format!(" a{n}='>'")).collect();
    assert!(
        errors(format!("<input-forms{attributes}/>"))[0]
            .message
            .contains("attributes")
    );
}

#[test]
fn every_form_field_and_pair_that_is_skipped_is_warned_of() {
    let title = field("title", "");
    let text = format!(
        "<input-forms><form-definitions>
         <form-definitions><form name='nested'/></form-definitions>
         <form name='f'><row>{title}</row>
         <page number='1'>{title}</page></form></form-definitions>
         <form-value-pairs><value-pairs value-pairs-name='l'><pair>
         <pair/></pair></value-pairs></form-value-pairs></input-forms>"
    );
    let (configuration, report) = load(&text);
    assert_eq!((configuration.forms.len(), report.errors.len()), (1, 0));
    let lines: Vec<_> = report
        .warnings
        .iter()
        .map(|warning| warning.place.line)
        .collect();
    assert_eq!(lines, [Some(2), Some(4), Some(6)]);
}

#[test]
fn a_group_that_is_present_needs_its_required_members() {
    let group = field("funder", "<input-type>inline-group</input-type>");
    let members = ["funder", "grant"]
        .map(|name| field(name, "<required>x</required>"))
        .concat();
    let (configuration, _) = load(&format!(
        "<input-forms><form-definitions><form name='f'><row>{group}</row></form>
         <form name='f-dc-funder'><row>{members}</row></form></form-definitions></input-forms>"
    ));
    for (metadata, missing) in [
        (json!({}), vec![]),
        (json!({ "dc.funder": "A" }), vec!["dc.grant"]),
        (json!({ "dc.grant": "1" }), vec!["dc.funder"]),
        (json!({ "dc.funder": "A", "dc.grant": "1" }), vec![]),
    ] {
        let metadata = serde_json::from_value(metadata).unwrap();
        let findings = check::findings(&configuration, "f", &metadata).unwrap();
        let terms: Vec<_> = findings
            .iter()
            .map(|finding| finding.term.as_str())
            .collect();
        assert_eq!(terms, missing);
    }
}
