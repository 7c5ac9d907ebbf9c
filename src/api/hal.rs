//! HAL documents, their pages, and the parameters that choose them.

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::sync::Arc;

use axum::extract::{FromRequestParts, Request, State};
use axum::http::Uri;
use axum::http::header::CONTENT_TYPE;
use axum::http::request::Parts;
use axum::response::{IntoResponse, Response};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde::Serialize;
use utoipa::ToSchema;

use super::{Api, ApiError, Dialect, Shared};

const DEFAULT_SIZE: usize = 20;
const MAX_SIZE: usize = 1000;

pub const HAL: &str = "application/hal+json";

pub struct Hal<T>(pub T);

impl<T: Serialize> IntoResponse for Hal<T> {
    fn into_response(self) -> Response {
        (
            [(CONTENT_TYPE, "application/hal+json;charset=UTF-8")],
            axum::Json(self.0),
        )
            .into_response()
    }
}

#[derive(Serialize, ToSchema)]
pub struct Link {
    pub href: String,
}

/// A document's links, keyed by relation.
#[derive(Serialize, ToSchema)]
pub struct Links(pub BTreeMap<String, Link>);

impl<const N: usize> From<[(&str, Link); N]> for Links {
    fn from(links: [(&str, Link); N]) -> Self {
        Self(links.map(|(relation, link)| (relation.into(), link)).into())
    }
}

impl Links {
    pub fn add(&mut self, relation: &str, link: Link) {
        self.0.insert(relation.into(), link);
    }
}

/// A document that has only links.
#[derive(Serialize, ToSchema)]
pub struct Signpost {
    #[serde(rename = "_links")]
    pub links: Links,
}

/// One page of a list.
#[derive(Serialize, ToSchema)]
pub struct Paged<T> {
    /// Absent if the page is empty.
    #[serde(rename = "_embedded", skip_serializing_if = "Option::is_none")]
    embedded: Option<T>,
    page: PageNumbers,
    #[serde(rename = "_links")]
    links: Links,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct PageNumbers {
    size: usize,
    total_elements: usize,
    total_pages: usize,
    number: usize,
}

/// A name as one segment of a link.
pub fn segment(name: &str) -> impl std::fmt::Display {
    const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.');
    utf8_percent_encode(name, ESCAPED)
}

/// Takes the base URL's path, and a last slash, off a request.
pub async fn normalise_path(State(api): Shared, mut request: Request) -> Request {
    let path = request.uri().path();
    let below = |base: &super::WebUrl| {
        path.strip_prefix(base.path().trim_end_matches('/'))
            .filter(|rest| rest.starts_with("/api"))
    };
    let plain = api
        .bases
        .iter()
        .find_map(below)
        .unwrap_or(path)
        .trim_end_matches('/');
    if plain != path
        && let Ok(uri) = format!("{plain}?{}", request.uri().query().unwrap_or_default()).parse()
    {
        *request.uri_mut() = uri;
    }
    request
}

/// A request's query. Any parameter may be repeated.
pub struct Query {
    api: Arc<Api>,
    path: String,
    /// Each parameter as it was written, then its decoded name and value.
    parameters: Vec<(String, String, String)>,
}

impl FromRequestParts<Arc<Api>> for Query {
    type Rejection = Infallible;

    async fn from_request_parts(parts: &mut Parts, api: &Arc<Api>) -> Result<Self, Infallible> {
        Ok(Self::new(api, &parts.uri))
    }
}

impl Query {
    pub fn new(api: &Arc<Api>, uri: &Uri) -> Self {
        let parameters = uri
            .query()
            .unwrap_or_default()
            .split('&')
            .filter_map(|written| {
                let (name, value) = url::form_urlencoded::parse(written.as_bytes()).next()?;
                Some((written.to_owned(), name.into_owned(), value.into_owned()))
            });
        let path = uri.path().trim_start_matches("/api").to_owned();
        Self {
            api: api.clone(),
            path,
            parameters: parameters.collect(),
        }
    }

    /// What follows `/api`.
    pub fn path(&self) -> &str {
        &self.path
    }

    /// This request's path and query without paging, and with the parameters in `replaced` swapped.
    pub fn for_dspace(&self, replaced: &[(&str, Vec<String>)]) -> String {
        let is_kept = |name: &str| {
            !["page", "size"].contains(&name) && replaced.iter().all(|(other, _)| *other != name)
        };
        let mut query = url::form_urlencoded::Serializer::new(String::new());
        query.extend_pairs(self.pairs().filter(|(name, _)| is_kept(name)));
        for (name, values) in replaced {
            query.extend_pairs(values.iter().map(|value| (name, value)));
        }
        format!("/api{}?{}", self.path, query.finish())
    }

    pub fn pairs(&self) -> impl Iterator<Item = (&str, &str)> {
        self.parameters
            .iter()
            .map(|(_, name, value)| (name.as_str(), value.as_str()))
    }

    /// The first value, unless it is blank.
    pub fn get(&self, wanted: &str) -> Option<&str> {
        self.pairs()
            .find(|&(name, _)| name == wanted)
            .and_then(|(_, value)| crate::text::non_blank(value))
    }

    pub fn required(&self, name: &str) -> Result<&str, ApiError> {
        self.get(name)
            .ok_or_else(|| ApiError::bad_request(format!("The parameter `{name}` is required")))
    }

    /// Every value, whether repeated or separated by commas.
    pub fn list<'a>(&'a self, wanted: &'a str) -> impl Iterator<Item = &'a str> {
        let values = self
            .pairs()
            .filter(move |&(name, _)| name == wanted)
            .flat_map(|(_, value)| value.split(','));
        values.filter_map(crate::text::non_blank)
    }

    pub fn embeds(&self, relation: &str) -> bool {
        self.list("embed").any(|name| name == relation)
            || self.list("projection").any(|name| name == "full")
    }

    /// A link to this request, as it was written but for `embed`.
    pub fn self_link(&self) -> Link {
        self.link(&["embed"], None)
    }

    fn link(&self, without: &[&str], with: Option<String>) -> Link {
        let kept = self
            .parameters
            .iter()
            .filter(|(_, name, _)| !without.contains(&name.as_str()))
            .map(|(written, ..)| written.clone());
        let query = kept.chain(with).collect::<Vec<_>>().join("&");
        self.api.link(&if query.is_empty() {
            self.path.clone()
        } else {
            format!("{}?{query}", self.path)
        })
    }

    pub fn page(&self) -> Result<Page<'_>, ApiError> {
        let number = |name, least: usize, default| {
            let Some(text) = self.get(name) else {
                return Ok(default);
            };
            let digits = Some(text).filter(|text| text.bytes().all(|byte| byte.is_ascii_digit()));
            let number = digits
                .map(|digits| digits.parse::<u32>().unwrap_or(u32::MAX) as usize)
                .filter(|&number| number >= least);
            number.ok_or_else(|| {
                ApiError::bad_request(format!("`{name}` must be a whole number, {least} or more"))
            })
        };
        Ok(Page {
            query: self,
            number: number("page", 0, 0)?,
            size: number("size", 1, DEFAULT_SIZE)?.min(MAX_SIZE),
        })
    }
}

pub struct Page<'a> {
    query: &'a Query,
    number: usize,
    size: usize,
}

impl Page<'_> {
    /// Those of `all` that are on this page.
    pub fn of<'a, T>(&self, all: &'a [T]) -> impl Iterator<Item = &'a T> + use<'a, T> {
        all.iter().skip(self.positions().start).take(self.size)
    }

    /// Where this page's entries stand in the whole list.
    pub fn positions(&self) -> std::ops::Range<usize> {
        self.number * self.size..(self.number + 1) * self.size
    }

    /// Wraps `entries` as this page of a list that has `total` entries.
    pub fn with<T>(&self, total: usize, entries: T) -> Hal<Paged<T>> {
        let Self {
            query,
            number,
            size,
        } = *self;
        let pages = total.div_ceil(size);
        let to = |page| query.link(&["page", "size"], Some(format!("page={page}&size={size}")));
        let mut links = Links::from([("self", query.self_link())]);
        if pages > 1 || number > 0 {
            links.add("first", to(0));
            links.add("last", to(pages.saturating_sub(1)));
        }
        if (1..pages).contains(&number) {
            let previous = match query.api.dialect {
                Dialect::Dspace => "prev",
                Dialect::Contract => "previous",
            };
            links.add(previous, to(number - 1));
        }
        if number + 1 < pages {
            links.add("next", to(number + 1));
        }
        Hal(Paged {
            embedded: (number < pages).then_some(entries),
            page: PageNumbers {
                size,
                total_elements: total,
                total_pages: pages,
                number,
            },
            links,
        })
    }
}
