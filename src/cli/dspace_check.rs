//! `rightsd dspace check`, which `doctor` uses too: DSpace's database, and its REST API.

use anyhow::{Context, Result, bail, ensure};

use super::output::{say, tell};
use crate::api::{self, Sessions};
use crate::app::Services;
use crate::dspace::rest::{Client, NOWHERE, Rest};
use crate::dspace::store::site::Site;

/// Which DSpace it is, provided that it can be followed.
pub async fn describe(services: &Services) -> Result<String> {
    let context = services.dspace_context()?;
    // This must work before rightsd's own database is there.
    let known = async {
        Site::read(&services.database.client().await.ok()?)
            .await
            .ok()
    }
    .await;
    let keyed = known.as_ref().map_or(&[][..], |known| &known.keyed_tables);
    let mut connection = context.dspace.connect().await?;
    let snapshot = connection.snapshot(keyed, context.anonymous_group).await?;
    known
        .iter()
        .try_for_each(|known| known.admit(&snapshot.identity))?;
    let (authz, found) = (&services.settings.authz, snapshot.identity);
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
            ensure!(
                snapshot.has_group(named).await?,
                "{differs}; remove the setting"
            );
            tell(format!("warning: {differs}"));
        }
    }
    let layout = &snapshot.layout;
    let site = snapshot
        .identity
        .site
        .map_or("no site row yet".into(), |site| format!("site {site}"));
    Ok(format!(
        "DSpace {} (schema version {}) in the schema {}, {site}",
        layout.major, layout.version, layout.schema
    ))
}

pub async fn run(services: &Services) -> Result<()> {
    let has_url = services.settings.dspace.url.is_some();
    if services.dspace.is_some() || !has_url {
        check_database(services).await?;
    }
    if has_url {
        say(format!("{}.", describe_site(services).await?))?;
    }
    Ok(())
}

async fn check_database(services: &Services) -> Result<()> {
    let catalogue = services
        .dspace_context()?
        .dspace
        .connect()
        .await?
        .catalogue()
        .await?;
    let grants = catalogue.missing_grants();
    if !grants.is_empty() {
        grants.iter().try_for_each(say)?;
        bail!(
            "the user lacks rights; run those statements as the owner of DSpace's tables, then \
             check again"
        );
    }
    say(format!(
        "{}. It can be followed.",
        describe(services).await?
    ))?;
    catalogue.surplus_rights().iter().try_for_each(|right| {
        say(format!(
            "warning: this user can also {right}; give rightsd one that cannot"
        ))
    })
}

/// What answers at DSpace's address, provided that it believes the addresses that rightsd gives.
pub async fn describe_site(services: &Services) -> Result<String> {
    let sessions = services
        .sessions()?
        .context("no address of DSpace is set")?;
    require_trust(&sessions).await?;
    let Some(rest) = services.dspace_rest()? else {
        return Ok("DSpace answers at auth.dspace_url".into());
    };
    let (version, base) = version_and_base(&rest).await?;
    let ours = services.settings.api.base_url.as_ref().unwrap_or(&rest.url);
    ensure!(
        ours.without_last_slash() == base,
        "DSpace calls itself {base}; set api.base_url to that, or every question goes to DSpace"
    );
    Ok(format!("{version} answers at dspace.url"))
}

pub async fn version_and_base(rest: &Rest) -> Result<(String, String)> {
    let root = rest
        .get("/api", &Client::with_token(None, NOWHERE))
        .await?
        .json();
    let root = root.context("dspace.url must be what stands before /api")?;
    let text = |key: &str, usual: &str| {
        root[key]
            .as_str()
            .unwrap_or(usual)
            .trim_end_matches('/')
            .to_owned()
    };
    Ok((
        text("dspaceVersion", "DSpace"),
        text("dspaceServer", rest.url.as_str()),
    ))
}

/// Fails if DSpace would give every caller the groups of rightsd's own address.
pub async fn require_trust(sessions: &Sessions) -> Result<()> {
    let groups = sessions.groups_of_own_address().await?;
    ensure!(groups.is_empty(), api::UNTRUSTED);
    Ok(())
}
