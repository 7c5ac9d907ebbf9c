//! Closed sets of words, read in any letter case.

use strum::VariantArray;

use super::{nearest, shorten};

/// The variant that `word` names, or a message that offers the nearest one.
pub fn parse<T>(word: &str, what: &str) -> Result<T, String>
where
    T: VariantArray + Copy + Into<&'static str>,
{
    let word = word.trim();
    let found = T::VARIANTS
        .iter()
        .find(|&&variant| word.eq_ignore_ascii_case(variant.into()));
    found.copied().ok_or_else(|| {
        let names = names::<T>();
        let advice = match nearest(word, names.iter().copied()) {
            Some(meant) => format!("did you mean `{meant}`? The choices are"),
            None => "the choices are".into(),
        };
        let (word, names) = (shorten(word, 80), names.join(", "));
        format!("`{word}` is not a valid {what}; {advice} {names}")
    })
}

pub fn names<T: VariantArray + Copy + Into<&'static str>>() -> Vec<&'static str> {
    T::VARIANTS.iter().map(|&variant| variant.into()).collect()
}

/// Defines an enum whose variants are written as the given words.
macro_rules! keywords {
    ($(#[$doc:meta])* $name:ident as $what:literal {
        $($(#[$variant_doc:meta])* $variant:ident = $word:literal,)+
    }) => {
        $(#[$doc])*
        #[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[derive(strum::VariantArray, strum::IntoStaticStr, strum::Display)]
        pub enum $name {
            $($(#[$variant_doc])* #[strum(serialize = $word)] $variant,)+
        }

        #[allow(dead_code, reason = "not every set of words needs both")]
        impl $name {
            pub(crate) const ALL: &[Self] = <Self as strum::VariantArray>::VARIANTS;

            pub(crate) const fn as_str(self) -> &'static str {
                match self {
                    $(Self::$variant => $word,)+
                }
            }
        }

        impl std::str::FromStr for $name {
            type Err = String;

            fn from_str(word: &str) -> Result<Self, String> {
                $crate::text::keyword::parse(word, $what)
            }
        }

        $crate::text::string_form!($name, { "type": "string", "enum": [$($word),+] });
    };
}
pub(crate) use keywords;
