//! Java's property lists, in which archives keep their labels and vocabularies.

use std::borrow::Cow;
use std::collections::BTreeMap;

use encoding_rs::{UTF_8, WINDOWS_1252};
use java_properties::PropertiesIter;

use super::decode::decode_or;
use super::{Invalid, decode, xml};

pub type Properties = BTreeMap<String, String>;

/// Reads `key=value` lines or the XML form.
pub fn parse(bytes: &[u8]) -> Result<Properties, Invalid> {
    let unicode = decode(bytes);
    if unicode
        .as_ref()
        .map_or(bytes, |text| text.as_bytes())
        .trim_ascii_start()
        .starts_with(b"<")
    {
        return parse_xml(&xml::decode(bytes)?);
    }
    let text = unicode.or_else(|refusal| latin1(bytes).ok_or(refusal))?;
    let mut properties = Properties::new();
    PropertiesIter::new_with_encoding(text.as_bytes(), UTF_8)
        .read_into(|key, value| drop(properties.insert(key, value.trim().to_owned())))
        .map_err(|error| Invalid::new("properties", error))?;
    Ok(properties)
}

/// Decodes Latin-1, Java's own encoding for these files. Any bytes decode in it, so the result must
/// also look Western: other code pages give long runs of accents or rare signs, and damaged UTF-8
/// still has whole characters.
fn latin1(bytes: &[u8]) -> Option<Cow<'_, str>> {
    let text = decode_or(bytes, WINDOWS_1252).ok()?;
    let is_usual = |c: char| ('À'..='ÿ').contains(&c) || "\u{a0}©«®°»§·¡¿€–—‘’“”„…œŒ".contains(c);
    let is_western = text
        .split(|c: char| c.is_ascii())
        .all(|run| run.chars().count() < 3 && run.chars().all(is_usual));
    (is_western && bytes.utf8_chunks().all(|chunk| chunk.valid().is_ascii())).then_some(text)
}

fn parse_xml(text: &str) -> Result<Properties, Invalid> {
    let document = xml::parse(text)?;
    Ok(xml::children(document.root_element(), "entry")
        .filter_map(|entry| Some((entry.attribute("key")?.to_owned(), xml::text(entry)?)))
        .collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_way_of_saving_gives_the_same_labels() {
        let saved: [&[u8]; 5] = [
            "# note\nkey = Clé \n".as_bytes(),
            "\u{feff}key=Clé\r\n".as_bytes(),
            b"key:Cl\xe9",
            b"key=Cl\\u00e9",
            "<!DOCTYPE properties SYSTEM 'absent.dtd'><properties><entry \
             key='key'>Clé</entry></properties>"
                .as_bytes(),
        ];
        for bytes in saved {
            assert_eq!(parse(bytes).unwrap(), [("key".into(), "Clé".into())].into());
        }
    }

    #[test]
    fn another_code_page_is_not_taken_for_latin1() {
        use encoding_rs::{EUC_KR, GBK, SHIFT_JIS, WINDOWS_1251};
        let saved = [
            (WINDOWS_1251, "key=Автор"),
            (GBK, "key=作者"),
            (SHIFT_JIS, "key=タイトル"),
            (EUC_KR, "key=저자"),
        ]
        .map(|(encoding, text)| encoding.encode(text).0);
        for bytes in saved
            .iter()
            .map(AsRef::as_ref)
            .chain([&b"a=caf\xc3\xa9\nb=caf\xe9"[..]])
        {
            assert!(
                parse(bytes)
                    .unwrap_err()
                    .problem
                    .ends_with("save it as UTF-8")
            );
        }
        assert_eq!(
            parse(b"key=\xe9\xe9n informa\xe7\xf5es").unwrap()["key"],
            "één informações"
        );
    }
}
