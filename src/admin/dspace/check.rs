//! Tries DSpace's database and its REST API.

use crate::admin::{Error, Result};
use crate::dspace::layout::Fork;
use crate::dspace::rest::{Client, NOWHERE, Rest};
use crate::dspace::store::site::Site;
use crate::dspace::{Context, rehearse};
use crate::dspace_api::{DspaceApi, Sessions, UNTRUSTED};
use crate::environment::Environment;

/// Says which DSpace it is, provided that it can be followed, and which settings are doubtful.
pub async fn describe_database(
    environment: &Environment,
    follower: &Context,
) -> Result<(String, Vec<String>)> {
    // This must work before rightsd's own database is there.
    let known = Site::read(&environment.database).await.ok();
    let keyed = known.as_ref().map_or(&[][..], |known| &known.keyed_tables);
    let mut connection = follower.dspace.connect().await?;
    let snapshot = connection.snapshot(keyed, follower.anonymous_group).await?;
    let (authz, found, mut doubts) = (&environment.authz.given, snapshot.identity, Vec::new());
    known.iter().try_for_each(|known| known.admit(&found))?;
    for (key, named, found) in [
        (
            "administrator_group",
            authz.administrator_group,
            found.administrators,
        ),
        ("anonymous_group", authz.anonymous_group, found.anonymous),
    ] {
        if let Some(named) = named.filter(|&named| named != found) {
            let differs = format!("authz.{key} is {named}, but in DSpace that group is {found}");
            if !snapshot.has_group(named).await? {
                return Err(Error::Conflict(format!("{differs}; remove the setting")));
            }
            doubts.push(differs);
        }
    }
    let (layout, site) = (&snapshot.layout, found.site.map(|id| format!("site {id}")));
    let (major, version, schema) = (layout.major, &layout.version, &layout.schema);
    let site = site.as_deref().unwrap_or("no site row yet");
    let is_utc = follower
        .time_zone
        .iana_name()
        .is_some_and(|name| name.ends_with("UTC"));
    if (7..=8).contains(&major) && !is_utc && follower.settings.time_zone.is_none() {
        doubts.push(
            "from 7.6.6 and 8.3 on, DSpace counts days in UTC whatever its host has; set \
             dspace.time_zone to UTC, or embargoes may end hours early here"
                .into(),
        );
    }
    doubts.extend(
        layout
            .fork
            .map(|fork| format!("rightsd does not answer what {fork} decides by rules of its own")),
    );
    let name = layout.fork.map_or("DSpace", Fork::as_str);
    let found = format!("{name} {major} (schema version {version}) in the schema {schema}, {site}");
    drop(snapshot);
    rehearse(follower, &mut connection, keyed).await?;
    Ok((found, doubts))
}

/// Says what answers at DSpace's address. Fails unless DSpace trusts rightsd as a proxy.
pub async fn describe_site(api: &DspaceApi) -> Result<String> {
    require_trust(&api.sessions).await?;
    let Some(rest) = &api.rest else {
        return Ok("DSpace answers at auth.dspace_url".into());
    };
    let (version, base) = version_and_base(rest).await?;
    let ours = api.base_url.as_ref().unwrap_or(&rest.url);
    if ours.without_last_slash() != base {
        return Err(Error::Conflict(format!(
            "DSpace calls itself {base}; set api.base_url to that, or every question goes to DSpace"
        )));
    }
    Ok(format!("{version} answers at dspace.url"))
}

pub(super) async fn version_and_base(rest: &Rest) -> Result<(String, String)> {
    let root = rest.get("/api", &Client::with_token(None, NOWHERE)).await?;
    let wrong = |fault| format!("dspace.url must be what stands before /api: {fault}");
    let root = root.json().map_err(|fault| Error::Conflict(wrong(fault)))?;
    let text = |key: &str, usual| {
        let text = root[key].as_str().unwrap_or(usual);
        text.trim_end_matches('/').to_owned()
    };
    let base = text("dspaceServer", rest.url.as_str());
    Ok((text("dspaceVersion", "DSpace"), base))
}

/// Fails if DSpace would give every caller the groups of rightsd's own address.
pub(super) async fn require_trust(sessions: &Sessions) -> Result<()> {
    match sessions.groups_of_own_address().await?.is_empty() {
        true => Ok(()),
        false => Err(Error::Conflict(UNTRUSTED.into())),
    }
}
