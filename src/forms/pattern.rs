//! A form's regular expression, read as Java reads it.

use std::sync::LazyLock;

use fancy_regex::{Expr, Regex, RegexBuilder};

/// Finds the flags that a group such as `(?i)` or `(?iu:…)` turns on.
static INLINE_FLAGS: LazyLock<regex::Regex> =
    LazyLock::new(|| regex::Regex::new(r"\(\?([a-zA-Z]+)[-:)]").expect("the pattern is valid"));

pub struct Pattern(Regex);

#[derive(Debug)]
pub enum Unusable {
    /// The pattern is invalid in Java too.
    Invalid(String),
    /// The pattern may be valid in Java, but cannot be compiled here.
    Unsupported(String),
}

impl Pattern {
    /// Takes `pattern`, `/pattern/` or `/pattern/flags`.
    pub fn new(written: &str) -> Result<Self, Unusable> {
        let delimited = written
            .strip_prefix('/')
            .and_then(|rest| rest.rsplit_once('/'));
        let (pattern, flags) = delimited
            .filter(|(_, flags)| flags.bytes().all(|flag| b"gimsuy".contains(&flag)))
            .unwrap_or((written, ""));
        if flags.contains('y') {
            return Err(Unusable::Invalid("Java has no flag `y`; remove it".into()));
        }
        let mut pattern = translated(pattern);
        let inline = INLINE_FLAGS.captures_iter(&pattern);
        let all_flags: String = inline
            .map(|group| group[1].to_owned())
            .chain([flags.into()])
            .collect();
        if all_flags.contains('i') && !all_flags.contains(['u', 'U']) {
            pattern = folding_only_ascii(&pattern);
        }
        let flags: String = flags.chars().filter(|flag| "ims".contains(*flag)).collect();
        // Parse the pattern alone first: inside the group below, a stray `)(` would be accepted.
        Expr::parse_tree(&pattern).map_err(|error| Unusable::Invalid(error.to_string()))?;
        let mut whole = RegexBuilder::new(&format!(r"\A(?{flags}:{pattern})\z"));
        // Room for a few hundred repeats of a class like \p{L}.
        let whole = whole
            .backtrack_limit(100_000)
            .delegate_size_limit(32 << 20)
            .build();
        whole
            .map(Self)
            .map_err(|error| Unusable::Unsupported(error.to_string()))
    }

    /// Whether the whole value matches. Returns `None` if matching takes too long.
    pub fn matches(&self, value: &str) -> Option<bool> {
        self.0.is_match(value).ok()
    }
}

/// Without the flag `u`, Java ignores the case of ASCII letters alone, and Rust that of all. So
/// every other character of the pattern is matched with that flag off, also inside a class.
fn folding_only_ascii(pattern: &str) -> String {
    let (mut rust, mut atom, mut depth, mut is_escaped) = (String::new(), String::new(), 0, false);
    for character in pattern.chars() {
        atom.push(character);
        match character {
            '[' if !is_escaped => depth += 1,
            ']' if !is_escaped && depth > 0 => depth -= 1,
            _ => {}
        }
        is_escaped = character == '\\' && !is_escaped;
        if depth == 0 && !is_escaped {
            rust += &match std::mem::take(&mut atom) {
                atom if atom.is_ascii() => atom,
                atom => format!("(?:[{atom}&&[:ascii:]]|(?-i:[{atom}&&[:^ascii:]]))"),
            };
        }
    }
    rust + &atom
}

/// Rewrites a Java pattern for Rust. Java's shorthand classes are ASCII, while Rust's are Unicode.
fn translated(java: &str) -> String {
    const POSIX: [&str; 13] = [
        "Lower", "Upper", "ASCII", "Alpha", "Digit", "Alnum", "Punct", "Graph", "Print", "Blank",
        "Cntrl", "XDigit", "Space",
    ];
    let mut rust = String::new();
    let mut rest = java;
    while let Some((before, escape)) = rest.split_once('\\') {
        rust += before;
        let mut characters = escape.chars();
        let letter = characters.next();
        rest = characters.as_str();
        let negation = if letter.is_some_and(char::is_uppercase) {
            "^"
        } else {
            ""
        };
        let named = rest
            .strip_prefix('{')
            .and_then(|rest| rest.split_once('}'))
            .filter(|(name, _)| POSIX.contains(name));
        match (letter, named) {
            (Some('d' | 'D'), _) => rust += &format!("[{negation}0-9]"),
            (Some('w' | 'W'), _) => rust += &format!("[{negation}0-9A-Za-z_]"),
            (Some('s' | 'S'), _) => rust += &format!("[{negation}[:space:]]"),
            (Some('h' | 'H'), _) => rust += &format!(r"[{negation}\t\p{{Zs}}]"),
            (Some('p' | 'P'), Some((name, after))) => {
                rust += &format!("[{negation}[:{}:]]", name.to_lowercase());
                rest = after;
            }
            (Some('u'), _) if let Some(letter) = escaped_letter(rest) => {
                rust.push(letter);
                rest = &rest[4..];
            }
            (Some('Q'), _) => {
                let (literal, after) = rest.split_once("\\E").unwrap_or((rest, ""));
                rust += &fancy_regex::escape(literal);
                rest = after;
            }
            // To Rust these two mark the edges of a word.
            (Some(bracket @ ('<' | '>')), _) => rust += &format!(r"\x{:x}", u32::from(bracket)),
            (other, _) => rust.extend(['\\'].into_iter().chain(other)),
        }
    }
    rust + rest
}

/// The character beyond ASCII whose code the four digits after `\u` give.
fn escaped_letter(rest: &str) -> Option<char> {
    let code = u32::from_str_radix(rest.get(..4)?, 16).ok()?;
    char::from_u32(code).filter(|letter| !letter.is_ascii())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn patterns_match_whole_values_as_in_java() {
        for (pattern, value, matches) in [
            ("/^abc$/i", "ABC", true),
            ("/abc/g", "abc", true),
            ("/révisé/i", "RÉVISÉ", false),
            ("/révisé/i", "RéVISé", true),
            ("/révisé/iu", "RÉVISÉ", true),
            ("(?iu)é", "É", true),
            (r"(?i)\u00e9+", "éÉ", false),
            ("(?i)[a-zà-ÿ]+", "Aé", true),
            ("(?i)[a-zà-ÿ]+", "AÉ", false),
            ("(?i)[^é]", "É", true),
            ("abc", "abcd", false),
            ("a|ab", "ab", true),
            ("/usr/bin", "/usr/bin", true),
            (r"\d+", "١٢", false),
            (r"[\w.]+\s\p{Upper}", "a.b C", true),
            (r"\w+", "é", false),
            (r"[\p{L}\s'-]{1,255}", "Zoë d'Arc", true),
            (r"(?!x)(.)\1", "aa", true),
            (r"\Q1+1\E\<", "1+1<", true),
        ] {
            assert_eq!(
                Pattern::new(pattern).unwrap().matches(value),
                Some(matches),
                "{pattern} on {value}"
            );
        }
        for broken in ["(", "a)(b", "/a/y", "a\\"] {
            assert!(
                matches!(Pattern::new(broken), Err(Unusable::Invalid(_))),
                "{broken}"
            );
        }
        assert!(matches!(
            Pattern::new(r"\p{InBasicLatin}+"),
            Err(Unusable::Unsupported(_))
        ));
    }
}
