//! The fields of a query or a form. A browser sends blank ones too, and those count as not given.

use std::fmt::Display;
use std::num::NonZeroU32;
use std::ops::Range;
use std::str::FromStr;

use axum::extract::{FromRequestParts, Query};
use axum::http::StatusCode;
use axum::http::Uri;
use axum::http::request::Parts;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize, Serializer};
use serde_json::{Value, json};
use url::form_urlencoded;

use super::Refusal;
use crate::audit::store::Filter;
use crate::text::json::in_plain_words;
use crate::text::non_blank;

#[derive(Default, Clone, Deserialize)]
#[serde(from = "Vec<(String, String)>")]
pub struct Given(Vec<(String, String)>);

impl From<Vec<(String, String)>> for Given {
    fn from(mut fields: Vec<(String, String)>) -> Self {
        fields.retain(|(_, value)| !value.trim().is_empty());
        Self(fields)
    }
}

impl<S: Sync> FromRequestParts<S> for Given {
    type Rejection = std::convert::Infallible;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Self::Rejection> {
        let fields = form_urlencoded::parse(parts.uri.query().unwrap_or_default().as_bytes());
        Ok(Vec::from_iter(fields.into_owned()).into())
    }
}

/// The fields are serialised as an object, so that a template can fill its form in again.
impl Serialize for Given {
    fn serialize<S: Serializer>(&self, output: S) -> Result<S::Ok, S::Error> {
        output.collect_map(self.0.iter().map(|(name, value)| (name, value)))
    }
}

impl Given {
    pub fn all(&self, wanted: &str) -> impl Iterator<Item = &str> {
        let named = self.0.iter().filter(move |(name, _)| name == wanted);
        named.map(|(_, value)| value.as_str())
    }

    pub fn get(&self, name: &str) -> Option<&str> {
        self.all(name).next()
    }

    pub fn without(&self, unwanted: &str) -> Self {
        Self(
            self.0
                .iter()
                .filter(|(name, _)| name != unwanted)
                .cloned()
                .collect(),
        )
    }

    pub fn with(&self, name: &str, value: impl ToString) -> Self {
        let mut fields = self.without(name);
        fields.0.push((name.into(), value.to_string()));
        fields
    }

    /// Returns the fields as a query string, with its question mark.
    pub fn query(&self) -> String {
        let mut query = form_urlencoded::Serializer::for_suffix("?".to_owned(), 1);
        query.extend_pairs(&self.0).finish()
    }

    /// Parses the fields as a `T`, but for those that choose a page of some list.
    pub fn parse<T: DeserializeOwned>(&self) -> Result<T, Refusal> {
        if let Some((name, _)) = self.0.iter().find(|(_, value)| value.contains('\0')) {
            return Err(Refusal::bad_request(format!(
                "{name}: remove the NUL character"
            )));
        }
        let mut fields = self.clone();
        fields
            .0
            .retain(|(name, _)| name != "page" && !name.ends_with("Page"));
        let uri: Uri = format!("/{}", fields.query())
            .parse()
            .map_err(|_| Refusal::bad_request("The query is too long."))?;
        Query::try_from_uri(&uri)
            .map(|Query(fields)| fields)
            .map_err(|rejection| {
                let text = rejection.body_text();
                let problem = text.split_once(": ").map_or(&*text, |(_, problem)| problem);
                Refusal::bad_request(in_plain_words(problem))
            })
    }

    /// The filter of the audit's findings in `rule`, `state` and `object`.
    pub fn findings(&self) -> Result<Filter, Refusal> {
        fn each<T: FromStr<Err: Display>>(given: &Given, name: &str) -> Result<Vec<T>, Refusal> {
            let wrong =
                |problem| Refusal::new(StatusCode::BAD_REQUEST, format!("`{name}`: {problem}"));
            given
                .all(name)
                .filter_map(non_blank)
                .map(|word| word.parse().map_err(wrong))
                .collect()
        }
        Ok(Filter {
            rules: each(self, "rule")?,
            states: each(self, "state")?,
            object: each(self, "object")?.pop(),
        })
    }

    /// The page that the field `name` chooses, of a list with `size` entries on each.
    pub fn paging<'a>(&'a self, name: &'a str, size: usize) -> Result<Paging<'a>, Refusal> {
        let page = self.get(name).map_or(Ok(NonZeroU32::MIN), str::parse);
        let wrong = |_| Refusal::bad_request(format!("{name}: give a whole number, 1 or more"));
        let current = page.map_err(wrong)?.get() as usize;
        Ok(Paging {
            given: self,
            name,
            current,
            size,
        })
    }
}

pub struct Paging<'a> {
    given: &'a Given,
    name: &'a str,
    /// Pages are counted from 1.
    current: usize,
    size: usize,
}

impl Paging<'_> {
    /// Where the entries of this page stand in the whole list.
    pub fn positions(&self) -> Range<usize> {
        (self.current - 1) * self.size..self.current * self.size
    }

    /// The links between the pages, for the template `pager`.
    pub fn links(&self, count: usize) -> Value {
        let (current, pages) = (self.current, count.div_ceil(self.size).max(1));
        let link =
            |page: usize| (page != current).then(|| self.given.with(self.name, page).query());
        json!({
            "shown": pages > 1 || current > 1,
            "current": current,
            "pages": pages,
            "first": link(1),
            "previous": link((current - 1).clamp(1, pages)),
            "next": link((current + 1).min(pages)).filter(|_| current < pages),
            "last": link(pages),
        })
    }

    /// Like [`Self::links`], for a list of which it is only known whether there is `more`.
    pub fn links_so_far(&self, more: bool) -> Value {
        let mut links = self.links(self.positions().end + usize::from(more));
        if more {
            (links["pages"], links["last"]) = (Value::Null, Value::Null);
        }
        links
    }

    /// This page's `rows` of a list, with its `count` and its `pager`.
    pub fn of<T, R: Serialize>(&self, all: &[T], row: impl Fn(&T) -> R) -> Value {
        let Range { start, end } = self.positions();
        let rows = Vec::from_iter(all.iter().take(end).skip(start).map(row));
        json!({ "count": all.len(), "rows": rows, "pager": self.links(all.len()) })
    }
}
