//! Ordinary values that publishers send in another JSON type than the documented one, and that
//! still have only one reading.

use std::fmt;
use std::marker::PhantomData;

use serde::de::value::{MapAccessDeserializer, SeqAccessDeserializer};
use serde::de::{Error, IntoDeserializer, MapAccess, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer};

/// For `deserialize_with`: an optional value, where a blank string counts as `null`. Forms and
/// spreadsheets write one for an empty field.
pub fn optional<'de, D: Deserializer<'de>, T: Deserialize<'de>>(
    input: D,
) -> Result<Option<T>, D::Error> {
    struct Optional<T>(PhantomData<T>);

    macro_rules! pass_on {
        ($($visit:ident: $type:ty),+) => {
            $(fn $visit<E: Error>(self, value: $type) -> Result<Option<T>, E> {
                T::deserialize(value.into_deserializer()).map(Some)
            })+
        };
    }

    impl<'de, T: Deserialize<'de>> Visitor<'de> for Optional<T> {
        type Value = Option<T>;

        fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            f.write_str("a value or null")
        }

        fn visit_unit<E: Error>(self) -> Result<Option<T>, E> {
            Ok(None)
        }

        fn visit_str<E: Error>(self, text: &str) -> Result<Option<T>, E> {
            let given = super::non_blank(text).map(|_| T::deserialize(text.into_deserializer()));
            given.transpose()
        }

        pass_on!(visit_bool: bool, visit_u64: u64, visit_i64: i64, visit_f64: f64);

        fn visit_seq<A: SeqAccess<'de>>(self, list: A) -> Result<Option<T>, A::Error> {
            T::deserialize(SeqAccessDeserializer::new(list)).map(Some)
        }

        fn visit_map<A: MapAccess<'de>>(self, object: A) -> Result<Option<T>, A::Error> {
            T::deserialize(MapAccessDeserializer::new(object)).map(Some)
        }
    }

    // Binary formats cannot say what type comes next, and nobody types them.
    if !input.is_human_readable() {
        return Option::deserialize(input);
    }
    input.deserialize_any(Optional(PhantomData))
}

/// A string, or a whole number read as its digits.
#[derive(Debug, schemars::JsonSchema)]
#[schemars(extend("type" = ["string", "integer"]), inline)]
pub struct Text(pub String);

impl<'de> Deserialize<'de> for Text {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        struct StringOrDigits;

        impl Visitor<'_> for StringOrDigits {
            type Value = Text;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("a string or a whole number")
            }

            fn visit_str<E: Error>(self, text: &str) -> Result<Text, E> {
                Ok(Text(text.to_owned()))
            }

            fn visit_u64<E: Error>(self, number: u64) -> Result<Text, E> {
                Ok(Text(number.to_string()))
            }

            fn visit_i64<E: Error>(self, number: i64) -> Result<Text, E> {
                Ok(Text(number.to_string()))
            }

            fn visit_f64<E: Error>(self, number: f64) -> Result<Text, E> {
                let inexact =
                    || E::custom("the number is not whole, or too long; put it in quotes");
                self.visit_i64(whole(number).ok_or_else(inexact)?)
            }
        }

        if !input.is_human_readable() {
            return String::deserialize(input).map(Self);
        }
        input.deserialize_any(StringOrDigits)
    }
}

/// For `deserialize_with`: an optional [`Text`].
pub fn optional_text<'de, D: Deserializer<'de>>(input: D) -> Result<Option<String>, D::Error> {
    Ok(Option::<Text>::deserialize(input)?.map(|Text(text)| text))
}

/// A number such as `3.0` as an integer. From 2^53 on a float has lost digits, so that gives none.
pub fn whole(number: f64) -> Option<i64> {
    (number.fract() == 0.0 && number.abs() < (1_u64 << 53) as f64).then_some(number as i64)
}
