//! JSON set out for reading, with the line that a refusal is about.
//!
//! Only white space between tokens changes. Parsing and printing would reorder keys, drop a
//! repeated one and round numbers, and an operator may send this text again.

use serde::de::IgnoredAny;

use super::json::MAX_DEPTH;

/// The size limit of the indented text. Deeply nested lists grow many times over when indented.
const MAX_BYTES: usize = 32 << 20;

#[derive(Debug, PartialEq)]
pub struct Outline {
    pub text: String,
    /// The refused line, counted from 0. For a missing key, the line of the object that lacks it.
    pub faulty_line: Option<usize>,
}

/// A list or an object that is still open.
struct Level<'a> {
    /// The rest of the refusal after this level's path, or `None` if it is about another path.
    rest: Option<&'a str>,
    /// The position of a list's next entry. An object has none.
    next_index: Option<usize>,
}

impl Outline {
    /// `refusal` is the text of an [`super::Invalid`]. Text that is not JSON stays as it is.
    pub fn new(text: &str, refusal: &str) -> Self {
        match serde_json::from_str::<IgnoredAny>(text) {
            Ok(_) => Self::indented(text, refusal).unwrap_or(Self {
                text: text.into(),
                faulty_line: None,
            }),
            Err(error) => Self {
                text: text.into(),
                faulty_line: error.line().checked_sub(1),
            },
        }
    }

    fn indented(json: &str, refusal: &str) -> Option<Self> {
        let refusal = format!(".{refusal}");
        let (mut text, mut levels) = (String::new(), Vec::<Level<'_>>::new());
        let (mut line, mut previous, mut rest) = (0, "", Some(refusal.as_str()));
        let mut best: Option<(usize, usize)> = None;
        for token in tokens(json) {
            let (has_opened, closes) = (matches!(previous, "{" | "["), matches!(token, "}" | "]"));
            if closes {
                levels.pop();
            }
            if has_opened != closes || previous == "," {
                text.push('\n');
                text.extend(std::iter::repeat_n("  ", levels.len()));
                line += 1;
                if !closes {
                    rest = levels.last_mut()?.enter(token);
                    // The path that leaves least of the refusal is the nearest to the fault.
                    best = best
                        .into_iter()
                        .chain(rest.map(|rest| (rest.len(), line)))
                        .min();
                }
            }
            text.extend([token, if token == ":" { " " } else { "" }]);
            if matches!(token, "{" | "[") {
                levels.push(Level {
                    rest,
                    next_index: (token == "[").then_some(0),
                });
            }
            if levels.len() > MAX_DEPTH || text.len() > MAX_BYTES {
                return None;
            }
            previous = token;
        }
        Some(Self {
            text,
            faulty_line: best.map(|(_, line)| line),
        })
    }
}

impl<'a> Level<'a> {
    /// Steps into the entry that starts with `token`, and returns the refusal's text past its path.
    fn enter(&mut self, token: &str) -> Option<&'a str> {
        let rest = self.rest?;
        let step = match &mut self.next_index {
            Some(index) => format!("[{}]", std::mem::replace(index, *index + 1)),
            None => format!(".{}", serde_json::from_str::<String>(token).ok()?),
        };
        rest.strip_prefix(&step)
            .filter(|rest| rest.starts_with([':', '.', '[']))
    }
}

/// The tokens of text that is known to be JSON.
fn tokens(mut json: &str) -> impl Iterator<Item = &str> {
    const SIGNS: [char; 6] = ['{', '}', '[', ']', ':', ','];
    std::iter::from_fn(move || {
        json = json.trim_start();
        let length = match json.chars().next()? {
            '"' => {
                let mut is_escaped = false;
                let ends = |byte| {
                    let ends = byte == b'"' && !is_escaped;
                    is_escaped = byte == b'\\' && !is_escaped;
                    ends
                };
                json.bytes().skip(1).position(ends)? + 2
            }
            sign if SIGNS.contains(&sign) => 1,
            _ => json
                .find(|c: char| SIGNS.contains(&c) || c.is_whitespace())
                .unwrap_or(json.len()),
        };
        let token;
        (token, json) = json.split_at(length);
        Some(token)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_white_space_changes() {
        let json = r#"{"b":[ ],"b":[1.10,{}, 99999999999999999999],"a":"x\\" ,"\"":"{ ,"}"#;
        let expected = [
            "{",
            r#"  "b": [],"#,
            r#"  "b": ["#,
            "    1.10,",
            "    {},",
            "    99999999999999999999",
            "  ],",
            r#"  "a": "x\\","#,
            r#"  "\"": "{ ,""#,
            "}",
        ];
        assert_eq!(Outline::new(json, "").text, expected.join("\n"));
    }

    #[test]
    fn the_line_is_the_fields_own_or_else_the_nearest_above() {
        let json = r#"{"id":1,"data":{"id":2,"dc":3,"dc.title":4,"files":[{"a":5},{"a":6}]}}"#;
        for (refusal, expected) in [
            ("id: wrong", Some(r#""id": 1,"#)),
            ("data.id: wrong", Some(r#""id": 2,"#)),
            ("data.dc.title: wrong", Some(r#""dc.title": 4,"#)),
            ("data.files[1].a: wrong", Some(r#""a": 6"#)),
            ("data.version: this key is required", Some(r#""data": {"#)),
            ("identity is not a field", None),
        ] {
            let Outline { text, faulty_line } = Outline::new(json, refusal);
            let line = faulty_line.map(|n| text.lines().nth(n).unwrap().trim());
            assert_eq!(line, expected, "{refusal}");
        }
    }

    #[test]
    fn broken_and_too_deep_text_stays_as_it_is() {
        let deep = "[".repeat(100_000) + &"]".repeat(100_000);
        for (text, faulty_line) in [("{\n\"a\": 1\n\"b\"}", Some(2)), (&deep, None)] {
            let text = text.to_owned();
            assert_eq!(Outline::new(&text, ""), Outline { text, faulty_line });
        }
    }
}
