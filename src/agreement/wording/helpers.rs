//! The helpers that templates may call, and the escaping of what they print.

use handlebars::{
    Context, Handlebars, Helper, HelperDef, HelperResult, JsonRender, JsonTruthy, Output,
    RenderContext, RenderError, RenderErrorReason, Renderable, ScopedJson,
};
use icu_datetime::DateTimeFormatter;
use icu_datetime::fieldsets::YMD;
use icu_datetime::preferences::CalendarAlgorithm;
use serde_json::Value;

use crate::dataset::LanguageTag;
use crate::dataset::terms::TermKey;
use crate::text::Moment;

/// `dates` is the language in which the built-in templates write days, or `None` for ISO 8601.
pub fn engine(
    language: &LanguageTag,
    dates: Option<&LanguageTag>,
    not_recorded: &str,
) -> Handlebars<'static> {
    let mut engine = Handlebars::new();
    engine.set_strict_mode(true);
    engine.set_prevent_indent(true);
    engine.register_escape_fn(escape);
    engine.register_helper("if", Box::new(StrictCondition { wanted: true }));
    engine.register_helper("unless", Box::new(StrictCondition { wanted: false }));
    engine.register_helper("term", Box::new(Term { all: false }));
    engine.register_helper("terms", Box::new(Term { all: true }));
    for (name, dates) in [
        ("recorded", None),
        ("written", dates),
        ("date", Some(language)),
    ] {
        let (absent, dates) = (not_recorded.to_owned(), dates.cloned());
        engine.register_helper(name, Box::new(Recorded { absent, dates }));
    }
    engine
}

/// A day, or a day and a time, as the language writes it. Anything else stays as it is.
pub fn day_in(language: Option<&LanguageTag>, text: &str) -> String {
    let written = || {
        let mut preferences = icu_datetime::DateTimeFormatterPreferences::from(language?.locale()?);
        // The days in a record are Gregorian, and a reader must be able to find them there.
        preferences.calendar_algorithm = Some(CalendarAlgorithm::Gregory);
        let formatter = DateTimeFormatter::try_new(preferences, YMD::long()).ok()?;
        // A year or a month alone is not made into a day.
        let day = text
            .get(..10)?
            .parse::<Moment>()
            .ok()
            .filter(|&day| day != Moment::Never)?
            .day();
        let day = icu_datetime::input::Date::try_new_iso(
            day.year().into(),
            day.month() as u8,
            day.day() as u8,
        )
        .ok()?;
        let time = Some(&text[10..]).filter(|time| time.starts_with(' '));
        Some(format!(
            "{}{}",
            formatter.format(&day),
            time.unwrap_or_default()
        ))
    };
    written().unwrap_or_else(|| text.to_owned())
}

/// `{{recorded x}}` prints `x`, or says that it is not recorded. With `dates`, `x` is a day.
struct Recorded {
    absent: String,
    dates: Option<LanguageTag>,
}

impl HelperDef for Recorded {
    fn call<'reg: 'rc, 'rc>(
        &self,
        helper: &Helper<'rc>,
        _: &'reg Handlebars<'reg>,
        _: &'rc Context,
        _: &mut RenderContext<'reg, 'rc>,
        out: &mut dyn Output,
    ) -> HelperResult {
        match resolved(helper)? {
            Value::Null => out.write(&format!("<i>{}</i>", escape(&self.absent)))?,
            value => out.write(&escape(&day_in(self.dates.as_ref(), &value.render())))?,
        }
        Ok(())
    }
}

/// `term` gives the first value of a row of the metadata table, and `terms` all of them.
struct Term {
    all: bool,
}

impl HelperDef for Term {
    fn call_inner<'reg: 'rc, 'rc>(
        &self,
        helper: &Helper<'rc>,
        _: &'reg Handlebars<'reg>,
        context: &'rc Context,
        _: &mut RenderContext<'reg, 'rc>,
    ) -> Result<ScopedJson<'rc>, RenderError> {
        let key = TermKey::new(&resolved(helper)?.render());
        let mut rows = context.data()["metadata"].as_array().into_iter().flatten();
        let values = rows
            .find(|row| row["name"] == key.name())
            .map(|row| &row["values"]);
        Ok(ScopedJson::Derived(match values {
            Some(values) if self.all => values.clone(),
            Some(values) => values[0].clone(),
            None if self.all => Value::Array(Vec::new()),
            None => Value::Null,
        }))
    }
}

/// How a character of users' text is printed. The PDF's attachment keeps it as it was given.
pub fn visible(c: char) -> char {
    let is_noncharacter = matches!(c, '\u{fdd0}'..='\u{fdef}') || u32::from(c) & 0xfffe == 0xfffe;
    match c {
        '\n' | '\r' | '\t' => c,
        '\u{b}' | '\u{c}' | '\u{85}' | '\u{2028}' | '\u{2029}' => '\n',
        // The same invisible joiner, in the spelling that PDF/UA allows.
        '\u{feff}' => '\u{2060}',
        // What a private-use character means depends on the font, which the record does not name.
        '\u{e000}'..='\u{f8ff}' | '\u{f0000}'.. => char::REPLACEMENT_CHARACTER,
        _ if c.is_control() || is_noncharacter => char::REPLACEMENT_CHARACTER,
        _ => c,
    }
}

fn escape(text: &str) -> String {
    let mut escaped = String::with_capacity(text.len());
    for c in text.chars() {
        match c {
            '&' => escaped.push_str("&amp;"),
            '<' => escaped.push_str("&lt;"),
            '>' => escaped.push_str("&gt;"),
            '"' => escaped.push_str("&quot;"),
            '\'' => escaped.push_str("&#39;"),
            other => escaped.push(visible(other)),
        }
    }
    escaped
}

fn resolved<'a>(helper: &'a Helper<'_>) -> Result<&'a Value, RenderErrorReason> {
    match helper.param(0) {
        Some(parameter) if !parameter.is_value_missing() => Ok(parameter.value()),
        parameter => Err(RenderErrorReason::MissingVariable(
            parameter.and_then(|p| p.relative_path().cloned()),
        )),
    }
}

/// Handlebars' own `if` takes a mistyped name for false, which would silently drop a clause.
struct StrictCondition {
    wanted: bool,
}

impl HelperDef for StrictCondition {
    fn call<'reg: 'rc, 'rc>(
        &self,
        helper: &Helper<'rc>,
        engine: &'reg Handlebars<'reg>,
        context: &'rc Context,
        render: &mut RenderContext<'reg, 'rc>,
        out: &mut dyn Output,
    ) -> HelperResult {
        let holds = resolved(helper)?.is_truthy(false) == self.wanted;
        let branch = if holds {
            helper.template()
        } else {
            helper.inverse()
        };
        branch.map_or(Ok(()), |branch| branch.render(engine, context, render, out))
    }
}
