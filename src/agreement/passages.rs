//! The words of a page without its layout, and which of them two wordings have differently.

use html5gum::{DefaultEmitter, Token, Tokenizer};
use serde::{Deserialize, Serialize};
use similar::{Algorithm, DiffTag, capture_diff_slices};

/// The elements that may stand inside a sentence. Every other one starts a new passage.
const INLINE: [&str; 20] = [
    "a", "abbr", "b", "bdi", "bdo", "cite", "code", "em", "font", "i", "img", "mark", "q", "small",
    "span", "strong", "sub", "sup", "time", "u",
];
const UNPRINTED: [&str; 3] = ["title", "style", "script"];

/// One paragraph, heading or cell.
#[derive(Debug, Clone)]
pub struct Passage {
    /// The nearest heading at or above it.
    heading: Option<String>,
    pub words: String,
}

/// A passage that was changed, added or removed.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize, utoipa::ToSchema)]
pub struct Amendment {
    /// The heading that the passage stands under.
    pub heading: Option<String>,
    pub before: Option<String>,
    pub after: Option<String>,
}

pub fn of(page: &str) -> Vec<Passage> {
    let mut emitter = DefaultEmitter::default();
    emitter.naively_switch_states(true);
    let (mut passages, mut heading) = (Vec::new(), None);
    let (mut words, mut links) = (String::new(), Vec::new());
    let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
    for Ok(token) in Tokenizer::new_with_emitter(&format!("{page}<p>"), emitter) {
        let (name, is_end) = match token {
            Token::String(piece) => {
                words += &text(&piece);
                continue;
            }
            Token::StartTag(tag) => {
                let link = tag
                    .attributes
                    .get(b"href".as_slice())
                    .filter(|_| *tag.name == b"a");
                links.extend(
                    link.map(|link| text(link))
                        .filter(|link| link.starts_with("http")),
                );
                (text(&tag.name), false)
            }
            Token::EndTag(tag) => (text(&tag.name), true),
            _ => continue,
        };
        if name == "br" {
            words.push(' ');
        }
        if name == "br" || INLINE.contains(&&*name) {
            continue;
        }
        // Where a link leads is a part of the terms, even if the page does not spell it out.
        for link in links.drain(..) {
            if !words.contains(link.trim_end_matches('/')) {
                words += &format!(" <{link}>");
            }
        }
        let passage = Vec::from_iter(std::mem::take(&mut words).split_whitespace()).join(" ");
        if passage.is_empty() || (is_end && UNPRINTED.contains(&&*name)) {
            continue;
        }
        if is_end && ["h1", "h2", "h3", "h4", "h5", "h6"].contains(&&*name) {
            heading = Some(passage.clone());
        }
        passages.push(Passage {
            heading: heading.clone(),
            words: passage,
        });
    }
    passages
}

/// Is empty if both pages have the same words in the same order, however they are divided.
pub fn amendments(before: &[Passage], after: &[Passage]) -> Vec<Amendment> {
    let [old, new] =
        [before, after].map(|page| Vec::from_iter(page.iter().map(|passage| &*passage.words)));
    let mut amendments = Vec::new();
    for change in capture_diff_slices(Algorithm::Patience, &old, &new) {
        let (tag, gone, come) = change.as_tag_tuple();
        if tag == DiffTag::Equal || old[gone.clone()].join(" ") == new[come.clone()].join(" ") {
            continue;
        }
        let (gone, come) = (&before[gone], &after[come]);
        amendments.extend((0..gone.len().max(come.len())).map(|at| {
            Amendment {
                heading: come
                    .get(at)
                    .or(gone.get(at))
                    .and_then(|passage| passage.heading.clone()),
                before: gone.get(at).map(|passage| passage.words.clone()),
                after: come.get(at).map(|passage| passage.words.clone()),
            }
        }));
    }
    amendments
}

#[cfg(test)]
mod tests {
    use super::*;

    const PAGE: &str = "<title>T</title><h3>1. Notice</h3><p>Six months. In <a href='https://a.example'>writing</a>.</p>";

    #[test]
    fn layout_is_no_amendment() {
        let restyled = "<style>p > b { color: red }</style><h2 class=x>1.\n Notice</h2><div><b>Six</b> months.</div>\
                        <div>In <a href='https://a.example'>wri&#116;ing</a>.</div>";
        assert_eq!(amendments(&of(PAGE), &of(restyled)), []);
    }

    #[test]
    fn a_word_or_a_link_is_an_amendment_under_its_heading() {
        for (old, new) in [("Six months", "One month"), ("a.example", "b.example")] {
            let [only] = &amendments(&of(PAGE), &of(&PAGE.replace(old, new)))[..] else {
                panic!()
            };
            assert_eq!(only.heading.as_deref(), Some("1. Notice"));
            assert!(
                only.before.as_ref().unwrap().contains(old)
                    && only.after.as_ref().unwrap().contains(new)
            );
        }
    }
}
