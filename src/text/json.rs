//! Strict JSON: errors that name the field, and a digest that ignores spelling.

use std::collections::BTreeMap;
use std::fmt;

use serde::Deserialize;
use serde::de::{DeserializeSeed, Deserializer, Error, MapAccess, SeqAccess, Visitor};
use serde_path_to_error::{Path, Track};
use sha2::{Digest as _, Sha256};

use super::{Invalid, nearest, shorten};

/// How deep lists and objects may nest.
pub const MAX_DEPTH: usize = 64;

pub type Digest = [u8; 32];

/// Reads `text` as a `T`. Errors name the field by its path below `root`.
pub fn parse<'a, T: Deserialize<'a>>(text: &'a str, root: &str) -> Result<T, Invalid> {
    run(text, root, std::marker::PhantomData)
}

/// A digest of the content, whatever its key order, white space and escapes.
///
/// Also refuses what has no single meaning or cannot be stored: a repeated key, NUL, deep nesting.
/// Digests are stored, so the way that they are computed must never change.
pub fn digest(text: &str, root: &str) -> Result<Digest, Invalid> {
    run(text, root, Hasher { depth: 0 })
}

fn run<'a, S: DeserializeSeed<'a>>(
    text: &'a str,
    root: &str,
    seed: S,
) -> Result<S::Value, Invalid> {
    if text.trim_start().is_empty() {
        return Err(Invalid::new(
            "JSON",
            "there is no content; check what wrote it",
        ));
    }
    let mut json = serde_json::Deserializer::from_str(text);
    let mut track = Track::new();
    seed.deserialize(serde_path_to_error::Deserializer::new(
        &mut json, &mut track,
    ))
    .and_then(|value| json.end().map(|()| value))
    .map_err(|error| explain(&error, root, &track.path()))
}

fn explain(error: &serde_json::Error, root: &str, path: &Path) -> Invalid {
    if !error.is_data() {
        return Invalid::new("JSON", format!("{error}; fix the syntax there"));
    }
    let below = |field: &str, name: &str| match (field, name) {
        ("", ".") => "event".to_owned(),
        (field, ".") | ("" | "event", field) => field.to_owned(),
        (field, name) => format!("{field}.{name}"),
    };
    let field = below(root, &shorten(&path.to_string(), 200));
    let message = error.to_string();
    let message = message
        .rsplit_once(" at line ")
        .map_or(&*message, |(message, _)| message);

    // serde gives the name of a missing field only in its message.
    if let Some(name) = message.strip_prefix("missing field `") {
        return Invalid::new(
            below(&field, name.trim_end_matches('`')),
            "this key is required; add it",
        );
    }
    Invalid::new(field, in_plain_words(message))
}

/// Rewords a message of serde's for someone who knows no Rust.
pub fn in_plain_words(message: &str) -> String {
    let unknown = message
        .strip_prefix("unknown field `")
        .and_then(|rest| rest.rsplit_once("`, expected "));
    if let Some((name, known)) = unknown {
        let (name, known) = (
            shorten(name, 80),
            known.split('`').skip(1).step_by(2).collect::<Vec<_>>(),
        );
        return match nearest(&name, known.iter().copied()) {
            Some(meant) => format!("unknown key `{name}`; did you mean `{meant}`?"),
            None => format!(
                "unknown key `{name}`; remove it. The keys are {}",
                known.join(", ")
            ),
        };
    }
    let plain = message
        .replace("invalid type", "wrong type")
        .replace("a sequence", "a list")
        .replace(": sequence", ": list")
        .replace("a map", "an object")
        .replace(": map", ": object");
    shorten(&plain, 1500).into()
}

#[derive(Clone, Copy)]
struct Hasher {
    depth: usize,
}

impl Hasher {
    fn inner<E: Error>(self) -> Result<Self, E> {
        if self.depth == MAX_DEPTH {
            return Err(E::custom(format!(
                "nested deeper than {MAX_DEPTH} levels; flatten it"
            )));
        }
        Ok(Self {
            depth: self.depth + 1,
        })
    }
}

fn scalar<E>(tag: u8, bytes: impl AsRef<[u8]>) -> Result<Digest, E> {
    Ok(Sha256::new_with_prefix([tag])
        .chain_update(bytes)
        .finalize()
        .into())
}

impl<'de> DeserializeSeed<'de> for Hasher {
    type Value = Digest;

    fn deserialize<D: Deserializer<'de>>(self, input: D) -> Result<Digest, D::Error> {
        input.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for Hasher {
    type Value = Digest;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("JSON")
    }

    fn visit_unit<E: Error>(self) -> Result<Digest, E> {
        scalar(b'0', [])
    }

    fn visit_bool<E: Error>(self, value: bool) -> Result<Digest, E> {
        scalar(b'b', [u8::from(value)])
    }

    fn visit_i64<E: Error>(self, value: i64) -> Result<Digest, E> {
        scalar(b'n', value.to_string())
    }

    fn visit_u64<E: Error>(self, value: u64) -> Result<Digest, E> {
        scalar(b'n', value.to_string())
    }

    fn visit_f64<E: Error>(self, value: f64) -> Result<Digest, E> {
        scalar(b'n', value.to_string())
    }

    fn visit_str<E: Error>(self, value: &str) -> Result<Digest, E> {
        if value.contains('\0') {
            return Err(E::custom("the text holds a NUL character; remove it"));
        }
        scalar(b's', value)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<Digest, A::Error> {
        let inner = self.inner()?;
        let mut hash = Sha256::new_with_prefix(b"[");
        while let Some(element) = list.next_element_seed(inner)? {
            hash.update(element);
        }
        Ok(hash.finalize().into())
    }

    fn visit_map<A: MapAccess<'de>>(self, mut object: A) -> Result<Digest, A::Error> {
        let inner = self.inner()?;
        let mut entries = BTreeMap::new();
        while let Some(key) = object.next_key::<String>()? {
            if entries
                .insert(self.visit_str(&key)?, object.next_value_seed(inner)?)
                .is_some()
            {
                return Err(A::Error::custom(format!(
                    "the key `{key}` is given twice; keep one"
                )));
            }
        }
        let mut hash = Sha256::new_with_prefix(b"{");
        for (key, value) in entries {
            hash.update(key);
            hash.update(value);
        }
        Ok(hash.finalize().into())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_digest_follows_content_and_not_spelling() {
        let of = |text| digest(text, "data").unwrap();
        assert_eq!(
            of(r#"{"a":1,"b":["é"]}"#),
            of(r#"{ "b": ["\u00e9"], "a": 1 }"#)
        );
        assert_ne!(of(r#"{"a":1}"#), of(r#"{"a":"1"}"#));
        assert_ne!(of(r#"["a","b"]"#), of(r#"["b","a"]"#));
    }

    #[test]
    fn stored_digests_stay_comparable() {
        let digest = digest(r#"{"a":[1,true,null,"x"]}"#, "data").unwrap();
        insta::assert_snapshot!(hex::encode(digest), @"9a0c6321fcbe7571f87551e7a11d3a11e54145c74b3c9044fe0bcbd1096b5ceb");
    }

    #[test]
    fn repeated_keys_nul_and_deep_nesting_are_refused() {
        let refusal = |text: &str| digest(text, "data").unwrap_err().to_string();
        assert_eq!(
            refusal(r#"{"a":{"b":1,"b":2}}"#),
            "data.a: the key `b` is given twice; keep one"
        );
        assert_eq!(
            refusal(r#"{"a":["\u0000"]}"#),
            "data.a[0]: the text holds a NUL character; remove it"
        );
        assert!(refusal(&"[".repeat(100_000)).contains("nested deeper than 64"));
    }
}
