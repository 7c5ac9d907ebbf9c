//! The search box, and the pages of an item, a person and a group.

use axum::extract::State;
use axum::response::Response;
use serde::Deserialize;
use serde_json::{Value, json};

use super::permissions::{FILES_ON_A_PAGE, MEMBERS_ON_A_PAGE, files, member};
use super::{Operator, Reply};
use crate::admin::naming::Names;
use crate::admin::{permissions, search};
use crate::authz::Principal;
use crate::environment::Environment;
use crate::ops::asked::{Asked, AskedWhat};
use crate::ops::given::Given;
use crate::ops::{Refusal, Shared};
use crate::text::shorten;

/// What the field `q` finds, as the template `found` takes it.
pub async fn found(environment: &Environment, given: &Given) -> Result<Value, Refusal> {
    let found = search::search(environment, &given.parse()?).await?;
    let is_empty = found.exact.is_empty() && found.kinds.is_empty() && found.letters.is_empty();
    Ok(json!({ "found": found, "isEmpty": is_empty }))
}

pub async fn search(operator: Operator, State(ops): Shared, given: Given) -> Response {
    let result = async {
        if given.get("q").is_none() {
            return Ok(Value::Null);
        }
        found(&ops.environment, &given).await
    };
    operator
        .form_page(
            "search",
            "Search",
            &given,
            json!({ "words": given.get("q") }),
            result.await,
        )
        .await
}

pub async fn item(operator: Operator, State(ops): Shared, given: Given) -> Response {
    let result = async {
        let (asked, paging) = (
            given.parse::<Asked>()?,
            given.paging("page", FILES_ON_A_PAGE)?,
        );
        let viewer = asked.viewer(&ops.environment).await?;
        let item = asked
            .item(&ops.environment, &viewer, paging.positions())
            .await?;
        Ok(json!({ "files": files(&item.files, &paging), "item": item, "eperson": viewer.eperson }))
    };
    let result = result.await;
    let name = result
        .as_ref()
        .ok()
        .and_then(|result| result["item"]["name"].as_str());
    let title = shorten(name.unwrap_or("An item"), 200).into_owned();
    operator
        .form_page("item", &title, &given, json!({}), result)
        .await
}

#[derive(Deserialize)]
struct Which {
    id: Principal,
}

pub async fn principal(operator: Operator, State(ops): Shared, given: Given) -> Reply {
    let Which { id } = given.parse()?;
    let (groups, members) = permissions::memberships(&ops.environment, id).await?;
    let title = Names::of_principals(&ops.environment, [id])
        .await?
        .of_principal(id);
    let (asked, paging) = (
        given.parse::<AskedWhat>()?,
        given.paging("whatPage", FILES_ON_A_PAGE)?,
    );
    let what = asked.page(&ops.environment, id, paging.positions()).await?;
    let content = json!({
        "id": id,
        "given": given,
        "whatPager": paging.links_so_far(what.listed.more),
        "what": what,
        "isPerson": matches!(id, Principal::Person(_)),
        "groups": given.paging("groupsPage", MEMBERS_ON_A_PAGE)?.of(&groups, ToString::to_string),
        "members": given.paging("page", MEMBERS_ON_A_PAGE)?.of(&members, member),
    });
    Ok(operator
        .page("principal", &shorten(&title, 200), content)
        .await)
}
