//! What people paste to name something: a UUID, an address, a handle, a DOI, a link or a name.

use percent_encoding::percent_decode_str;
use url::Url;
use uuid::Uuid;

use crate::dataset::{Doi, Handle};

#[derive(Debug, Default, PartialEq)]
pub struct Reference {
    /// The text without what came along with it, such as spaces and quotation marks.
    pub text: String,
    pub uuid: Option<Uuid>,
    /// The handles, DOIs or addresses that it may be, the likeliest first.
    pub keys: Vec<String>,
    /// The name of the file that a link by handle leads to.
    pub file: Option<String>,
}

impl Reference {
    pub fn new(pasted: &str) -> Self {
        let is_stray = |c: char| {
            c.is_whitespace() || ('\u{200b}'..='\u{200f}').contains(&c) || c == '\u{feff}'
        };
        let mut text = pasted.trim_matches(is_stray);
        for (open, close) in [('"', '"'), ('“', '”'), ('<', '>')] {
            let inner = text
                .strip_prefix(open)
                .and_then(|rest| rest.strip_suffix(close));
            text = inner.unwrap_or(text).trim_matches(is_stray);
        }
        let compact = text.replace(is_stray, "");
        let bare = ["eperson:", "group:"]
            .iter()
            .find_map(|label| compact.strip_prefix(label));
        let mut reference = Self {
            text: text.replace('\0', ""),
            uuid: bare.unwrap_or(&compact).parse().ok(),
            ..Self::default()
        };
        let is_link = |url: &Url| url.has_host() && url.scheme().starts_with("http");
        let has_host = compact
            .split('/')
            .next()
            .is_some_and(|first| first.contains('.') && first.contains(char::is_alphabetic));
        let link = Url::parse(text).ok().filter(is_link);
        let link = link.or_else(|| {
            Url::parse(&format!("https://{text}"))
                .ok()
                .filter(|_| has_host)
        });
        if let Some(link) = link.filter(|link| link.username().is_empty()) {
            reference.follow(&link);
        }
        let Ok(doi) = compact.parse::<Doi>();
        let handle = compact.parse::<Handle>().ok().map(|handle| handle.name);
        let address = text
            .rsplit_once('<')
            .map_or(text, |(_, address)| address)
            .replace(is_stray, "");
        let address = address
            .trim_start_matches("mailto:")
            .trim_end_matches(['>', '.', ',', ';']);
        let whole = [
            doi.link().map(|_| doi.name().to_owned()),
            handle,
            address.contains('@').then(|| address.into()),
        ];
        reference.keys.splice(
            0..0,
            whole
                .into_iter()
                .flatten()
                .filter(|key| !key.contains('\0')),
        );
        reference
    }

    /// Reads a link of DSpace's: one of today, which has a UUID, or an older one with a handle.
    fn follow(&mut self, link: &Url) {
        let decoded = |segment| {
            percent_decode_str(segment)
                .decode_utf8_lossy()
                .replace('\0', "")
        };
        let segments = Vec::from_iter(link.path_segments().into_iter().flatten().map(decoded));
        let mark = segments.iter().position(|it| it == "handle");
        let mark = mark.or_else(|| {
            segments
                .iter()
                .position(|it| it == "bitstream" || it == "html")
        });
        let rest = mark.map_or(&[][..], |mark| &segments[mark + 1..]);
        if let [prefix, suffix, further @ ..] = rest
            && prefix.starts_with(|c: char| c.is_ascii_digit())
            && prefix.parse::<Uuid>().is_err()
        {
            self.keys.push(format!("{prefix}/{suffix}"));
            let is_of_a_file = segments.iter().any(|it| it == "bitstream" || it == "html");
            self.file = further
                .last()
                .filter(|name| is_of_a_file && !name.is_empty())
                .cloned();
            return;
        }
        let in_query = link.query_pairs().find_map(|(_, value)| value.parse().ok());
        self.uuid = segments
            .iter()
            .rev()
            .find_map(|it| it.parse().ok())
            .or(in_query);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_uuid_is_found_in_every_link_and_among_spaces() {
        let uuid = Uuid::from_u128(0x1234_5678_9abc_4def_8123_4567_89ab_cdef);
        for form in [
            " ID\u{a0}\n",
            "<https://r.example.org/items/ID/full>",
            "https://r.example.org/entities/publication/ID?tab=1",
            "r.example.org/bitstreams/ID/download",
            "http://localhost:8080/server/api/core/bitstreams/ID/content",
            "https://r.example.org/bitstream/ID/core.csv",
            "https://r.example.org/search?scope=ID",
            "group:ID",
        ] {
            for id in [uuid.to_string(), uuid.to_string().to_uppercase()] {
                assert_eq!(
                    Reference::new(&form.replace("ID", &id)).uuid,
                    Some(uuid),
                    "{form}"
                );
            }
        }
        assert_eq!(
            Reference::new(&uuid.to_string().replace('-', "- ")).uuid,
            Some(uuid)
        );
    }

    #[test]
    fn handles_dois_and_addresses_are_keys() {
        for (pasted, key, file) in [
            (" 123456789 / 42 ", "123456789/42", None),
            ("hdl.handle.net/20.500.1/42", "20.500.1/42", None),
            (
                "https://r.example.org/xmlui/handle/1887/42/statistics",
                "1887/42",
                None,
            ),
            ("r.example.org/handle/1887/42?show=full", "1887/42", None),
            (
                "https://r.example.org/bitstream/handle/1887/42/a%20b.csv?sequence=1",
                "1887/42",
                Some("a b.csv"),
            ),
            (
                "https://r.example.org/jspui/bitstream/1887/42/3/a.csv",
                "1887/42",
                Some("a.csv"),
            ),
            ("https://doi.org/10.5072/x-1", "10.5072/x-1", None),
            ("DOI: 10.5072/x-1", "10.5072/x-1", None),
            (
                "Anna Voorbeeld <Anna@example.org>",
                "Anna@example.org",
                None,
            ),
            ("mailto:a.b@example.org.", "a.b@example.org", None),
        ] {
            let reference = Reference::new(pasted);
            assert!(reference.keys.iter().any(|it| it == key), "{reference:?}");
            assert_eq!((reference.uuid, reference.file.as_deref()), (None, file));
        }
        assert_eq!(Reference::new(" “Field team” ").text, "Field team");
    }
}
