//! `rightsd authz who`

use anyhow::{Context, Result};
use uuid::Uuid;

use super::output::{Json, or_dash, row, say, table, tell};
use crate::app::Services;
use crate::authz::Principal;
use crate::authz::who::Who;
use crate::dspace::{DspaceDatabase, Stop};
use crate::text::{Clock, Moment};

const MEMBERS_SHOWN: usize = 50;

pub async fn run(services: &Services, object: Uuid, clock: &Clock, format: Json) -> Result<()> {
    let who = Who::may_open(
        &services.database.client().await?,
        &services.settings.authz,
        clock,
        object,
    )
    .await?;
    let mut who = who.with_context(|| {
        format!("the object {object} is unknown or deleted, so nobody may open it")
    })?;
    if let Some(dspace) = &services.dspace
        && let Err(stop) = add_addresses(dspace, &mut who).await
    {
        tell(format!(
            "warning: people are listed without their e-mail addresses: {stop}"
        ));
    }
    format.print(&who, |who| {
        let named = |principal: Principal| match who.names.get(&principal) {
            Some(name) => format!("{name} ({principal})"),
            None if principal == Principal::EVERYONE => "everyone".into(),
            None if principal == Principal::REGISTERED => "everyone who is logged in".into(),
            None => principal.to_string(),
        };
        let mut rows = vec![row!["WHO", "FROM", "UNTIL", "NOW", "BECAUSE"]];
        for way in &who.ways {
            let from = or_dash(way.from.map(|from| {
                if from == Moment::Never {
                    "never".into()
                } else {
                    from.to_string()
                }
            }));
            let (now, because) = match &way.obstacle {
                None => ("yes", way.because.clone()),
                Some(obstacle) => ("no", format!("{}, but {obstacle}", way.because)),
            };
            rows.push(row![
                named(way.principal),
                from,
                or_dash(way.until),
                now,
                because
            ]);
            for member in way.members.iter().take(MEMBERS_SHOWN) {
                let short = |group| {
                    who.names
                        .get(group)
                        .cloned()
                        .unwrap_or_else(|| group.to_string())
                };
                let through: Vec<_> = member.through.iter().map(short).collect();
                rows.push(row![
                    format!("  {}", named(member.principal)),
                    "",
                    "",
                    "",
                    format!("in {}", through.join(" → "))
                ]);
            }
            if let Some(more @ 1..) = way.members.len().checked_sub(MEMBERS_SHOWN) {
                rows.push(row![
                    format!("  and {more} more; --json lists all"),
                    "",
                    "",
                    "",
                    ""
                ]);
            }
        }
        say(format!(
            "On {}, {} {object} may be opened by:",
            clock.today, who.kind
        ))?;
        table(rows)
    })
}

/// rightsd keeps no accounts, so it asks DSpace.
async fn add_addresses(dspace: &DspaceDatabase, who: &mut Who) -> Result<(), Stop> {
    let person = |principal| match principal {
        Principal::Person(id) => Some(id),
        Principal::Group(_) => None,
    };
    let people: Vec<_> = who.principals().into_iter().filter_map(person).collect();
    let addresses = dspace
        .connect()
        .await?
        .snapshot(&[], None)
        .await?
        .addresses_of(&people)
        .await?;
    who.names.extend(
        addresses
            .into_iter()
            .map(|(id, address)| (Principal::Person(id), address)),
    );
    Ok(())
}
