//! Java's property lists, in which archives keep their labels and vocabularies.

use std::collections::BTreeMap;

use encoding_rs::{UTF_8, WINDOWS_1252};
use java_properties::PropertiesIter;

use super::decode::decode_or;
use super::{Invalid, decode, xml};

pub type Properties = BTreeMap<String, String>;

/// Reads `key=value` lines or the XML form. Text that is not Unicode is Latin-1, as Java has it.
pub fn parse(bytes: &[u8]) -> Result<Properties, Invalid> {
    let text = decode(bytes).or_else(|_| decode_or(bytes, WINDOWS_1252))?;
    if text.trim_start().starts_with('<') {
        return parse_xml(&xml::decode(bytes)?);
    }
    let mut properties = Properties::new();
    PropertiesIter::new_with_encoding(text.as_bytes(), UTF_8)
        .read_into(|key, value| drop(properties.insert(key, value.trim().to_owned())))
        .map_err(|error| Invalid::new("properties", error))?;
    Ok(properties)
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
            "<!DOCTYPE properties SYSTEM 'absent.dtd'><properties><entry key='key'>Clé</entry></properties>".as_bytes(),
        ];
        for bytes in saved {
            assert_eq!(parse(bytes).unwrap(), [("key".into(), "Clé".into())].into());
        }
    }
}
