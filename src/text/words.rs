//! Text as searches compare it: without accents or letter case, and word by word.
//!
//! Postgres could do neither by itself in every locale and encoding.

use icu_normalizer::DecomposingNormalizerBorrowed;

use super::shorten;

/// The most characters that are folded. What comes later cannot be found.
const LONGEST: usize = 4000;

/// The most words of a search that count.
const MOST_WORDS: usize = 20;

/// Returns the text in lower case and without accents, with one space between its words.
pub fn fold(text: &str) -> String {
    let text = shorten(text, LONGEST);
    let decomposed = DecomposingNormalizerBorrowed::new_nfkd().normalize(&text);
    let mut folded = String::with_capacity(text.len());
    for c in decomposed.chars().flat_map(char::to_lowercase) {
        match c {
            // Accents, the points of Hebrew and Arabic, and characters that do not show.
            '\u{300}'..='\u{36f}' | '\u{591}'..='\u{5bd}' | '\u{64b}'..='\u{65f}' => {}
            '\u{ad}' | '\u{200b}'..='\u{200f}' | '\u{feff}' => {}
            'ß' => folded += "ss",
            'æ' => folded += "ae",
            'œ' => folded += "oe",
            'þ' => folded += "th",
            'ø' => folded.push('o'),
            'ł' => folded.push('l'),
            'đ' | 'ð' => folded.push('d'),
            'ħ' => folded.push('h'),
            'ı' => folded.push('i'),
            'ς' => folded.push('σ'),
            '‘' | '’' | 'ʼ' => folded.push('\''),
            '‐'..='—' => folded.push('-'),
            _ if c.is_control() => folded.push(' '),
            _ => folded.push(c),
        }
    }
    Vec::from_iter(folded.split_whitespace()).join(" ")
}

/// The folded words of a search, without the punctuation of a sentence around them.
pub fn words(search: &str) -> Vec<String> {
    let folded = fold(search);
    let bare = |word| str::trim_matches(word, |c| r#".:;!?'"“”()<>"#.contains(c));
    let words = folded.split([' ', ',']).map(bare);
    let words = words.filter(|word| !word.is_empty()).take(MOST_WORDS);
    match Vec::from_iter(words.map(String::from)) {
        none if none.is_empty() => vec![folded],
        words => words,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_people_type_is_found_in_what_was_written() {
        for (written, typed) in [
            ("Fryslân", "FRYSLAN"),
            ("Mu\u{308}ller", "Müller"),
            ("Großmann, Søren", "soren grossmann"),
            ("Anna Voorbeeld", "Voorbeeld, Anna"),
            ("Łódź ’t IJ", "lodz 't ĳ"),
            ("İSTANBUL ΟΔΌΣ", "ıstanbul οδος"),
            ("Пыльца\u{a0}и торф", "ТОРФ пыльца"),
            ("花粉分析", "粉分"),
            ("easy-dataset:12", " \"dataset:1\"\u{200b}"),
            ("what?", "?"),
        ] {
            let is_found = |word: &String| !word.is_empty() && fold(written).contains(word);
            assert!(words(typed).iter().all(is_found), "{typed}");
        }
        assert_eq!(words("(a,b) c.\0"), ["a", "b", "c"]);
    }
}
