use std::collections::BTreeMap;
use std::path::Path;

use futures_util::FutureExt;
use lopdf::{Document, Object, ObjectId};

use super::*;
use crate::agreement::{Generator, specimens};
use crate::app::Settings;

#[test]
fn a_render_overtakes_the_bulk_renders_that_wait() {
    let settings = "processes = 1\ntimeout = '1m'\nrecycle_after = 1\nshortcuts = true";
    let renderers = Renderers::new(&toml::from_str(settings).unwrap());
    let running = renderers.slot(true).now_or_never().unwrap();
    let [mut bulk, mut usual] = [true, false].map(|is_bulk| Box::pin(renderers.slot(is_bulk)));
    assert!((&mut bulk).now_or_never().is_none() && (&mut usual).now_or_never().is_none());
    drop(running);
    assert!((&mut bulk).now_or_never().is_none());
    drop(usual.now_or_never().unwrap());
    assert!(bulk.now_or_never().is_some());
}

/// Every object of a PDF, unpacked, but for those that say how or when the file was written.
fn objects(pdf: &[u8]) -> BTreeMap<ObjectId, String> {
    let mut document = Document::load_mem(pdf).unwrap();
    document.decompress();
    let text = |(id, object): (ObjectId, Object)| match object {
        Object::Stream(stream) if stream.dict.has_type(b"XRef") => None,
        Object::Stream(stream) if stream.dict.has_type(b"ObjStm") => None,
        Object::Stream(mut stream) => {
            stream.dict.remove(b"Params");
            let content = stream.content.escape_ascii();
            Some((id, format!("{:?} {content}", stream.dict)))
        }
        other => Some((id, format!("{other:?}"))),
    };
    document.objects.into_iter().filter_map(text).collect()
}

fn generator(templates: &Path, shortcuts: bool) -> Arc<Generator> {
    let settings = format!(
        "agreement.templates = {templates:?}
         renderer = {{ processes = 1, recycle_after = 10000, shortcuts = {shortcuts} }}"
    );
    let settings = Settings::layered(&settings, []).unwrap();
    settings.untried_generator().unwrap()
}

/// Each side has one process, and prints the documents in an order of its own. Whatever leaked from
/// one document into the next would therefore show as a difference.
#[tokio::test]
async fn the_shortcuts_change_no_page() {
    let templates = tempfile::tempdir().unwrap();
    let usual = include_str!("../../../templates/style.css");
    let odd = include_str!("../../../tests/fixtures/odd.css");
    let wide =
        "@page { size: A4 landscape } html { letter-spacing: 0.02em } h2 { text-align: end }";
    let notes = ".title { float: footnote } h3 { font-variant-caps: small-caps }";
    for (name, further) in [("odd", notes), ("odd-wide", wide)] {
        let folder = templates.path().join("texts").join(name);
        std::fs::create_dir_all(&folder).unwrap();
        std::fs::write(folder.join("style.css"), [usual, odd, further].concat()).unwrap();
    }
    let print_all = async |shortcuts: bool| {
        let generator = generator(templates.path(), shortcuts);
        assert_eq!(generator.renderers.probe().await.unwrap(), "70.0");
        let mut all = Vec::new();
        for text in generator.texts() {
            for language in text.languages() {
                let is_odd = text.name.as_str().starts_with("odd");
                let branches = specimens::every_branch(language).into_iter();
                let scripts = [1, 60].map(|files| specimens::in_many_scripts(language, files));
                // A long table needs a stylesheet that leaves its rows alone.
                let scripts = scripts.into_iter().take(if is_odd { 1 } else { 2 });
                let chosen = branches.step_by(if is_odd { 25 } else { 1 }).chain(scripts);
                let name = |n| format!("{} {} {n}", text.name, language.as_str());
                all.extend(chosen.zip(0..).map(|(it, n)| (name(n), text, it)));
            }
        }
        fastrand::Rng::with_seed(shortcuts.into()).shuffle(&mut all);
        let mut printed = BTreeMap::new();
        for (name, text, mut specimen) in all {
            specimen.stamp.created = "2030-06-01T12:00:00Z".parse().unwrap();
            let content = generator.content(text, &specimen.inputs);
            let pdf = generator.print(text, content, specimen.stamp).await;
            let objects = objects(&pdf.unwrap().pdf).into_iter();
            let digests = objects.map(|(id, text)| (id, crate::text::sha256(text)));
            printed.insert(name, Vec::from_iter(digests));
        }
        printed
    };
    let (with, without) = tokio::join!(print_all(true), print_all(false));
    assert!(with.len() > 200 && with.len() == without.len());
    for (name, objects) in with {
        let differing = objects.iter().zip(&without[&name]).find(|(a, b)| a != b);
        assert!(objects == without[&name], "{name}: {differing:?}");
    }
}

#[tokio::test]
async fn the_first_text_that_a_process_prints_may_be_underlined() {
    let templates = tempfile::tempdir().unwrap();
    let style = "html { text-decoration: underline }";
    std::fs::write(templates.path().join("style.css"), style).unwrap();
    let generator = generator(templates.path(), true);
    let text = generator.default_text();
    let specimen = specimens::in_many_scripts(text.languages().next().unwrap(), 1);
    let content = generator.content(text, &specimen.inputs);
    let printed = generator.print(text, content, specimen.stamp).await;
    assert!(printed.unwrap().pdf.starts_with(b"%PDF"));
}
