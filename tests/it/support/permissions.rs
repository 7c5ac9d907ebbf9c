//! Asking a worker who may do what.

use serde_json::json;

use super::dspace::uuid;
use super::events::id;
use super::http::request;
use super::{Worker, World, column};

impl Worker {
    /// The ids of what `user` (a name, or `anon`) is granted, asking about themselves.
    #[track_caller]
    pub fn authorizations(&self, user: &str, query: &str) -> Vec<String> {
        self.authorizations_of((user != "anon").then(|| id(user)).as_deref(), query)
    }

    #[track_caller]
    fn authorizations_of(&self, eperson: Option<&str>, query: &str) -> Vec<String> {
        let about = eperson
            .map(|eperson| format!("&eperson={eperson}"))
            .unwrap_or_default();
        let token = eperson.map(World::token);
        let page = self
            .get(
                &format!("/api/authz/authorizations/search/objects?size=1000&{query}{about}"),
                token.as_deref(),
            )
            .ok();
        assert!(page["page"]["totalPages"].as_u64() <= Some(1));
        serde_json::from_value(column(&page["_embedded"]["authorizations"], "id")).unwrap()
    }

    #[track_caller]
    pub fn grants(&self, user: &str, feature: &str, kind: &str, object: &str) -> bool {
        !self
            .authorizations(
                user,
                &format!("type=core.{kind}&uuid={object}&feature={feature}"),
            )
            .is_empty()
    }

    #[track_caller]
    pub fn may_download(&self, user: &str, file: &str) -> bool {
        self.grants(user, "canDownload", "bitstream", file)
    }

    /// Those of the `datasets` or `objects` of which `user` may download a file.
    #[track_caller]
    pub fn filter(&self, user: &str, key: &str, ids: &[impl AsRef<str>]) -> Vec<String> {
        let ids = Vec::from_iter(ids.iter().map(AsRef::as_ref));
        let (url, body) = (
            format!("{}/api/authz/filter", self.api),
            json!({ key: ids }).to_string(),
        );
        let authorization = format!("Bearer {}", World::token(&id(user)));
        let headers = &[("authorization", &*authorization)][..usize::from(user != "anon")];
        serde_json::from_value(request("POST", &url, headers, &body).ok()[key].take()).unwrap()
    }

    /// Those of the objects on which someone has a feature. An empty `user` is the anonymous one.
    pub fn granted(
        &self,
        user: &str,
        feature: &str,
        kind: &str,
        objects: &[String],
    ) -> Vec<String> {
        let query = format!(
            "type=core.{kind}&feature={feature}&uuid={}",
            objects.join(",")
        );
        let ids = self.authorizations_of(Some(user).filter(|user| !user.is_empty()), &query);
        let object = |id: String| id.rsplit('_').next().unwrap().to_owned();
        ids.into_iter().map(object).collect()
    }

    /// By the names of the made-up site.
    pub fn opens(&self, user: &str, file: &str) -> bool {
        let user = if user == "anon" {
            String::new()
        } else {
            uuid(user)
        };
        !self
            .granted(&user, "canDownload", "bitstream", &[uuid(file)])
            .is_empty()
    }
}
