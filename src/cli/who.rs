//! `rightsd authz who`

use anyhow::Result;
use uuid::Uuid;

use super::output::{Json, or_dash, row, say, table, tell};
use crate::admin::permissions;
use crate::authz::Principal;
use crate::environment::Environment;
use crate::text::{Clock, Moment};

const MEMBERS_SHOWN: usize = 50;

pub async fn run(
    environment: &Environment,
    object: Uuid,
    clock: &Clock,
    format: Json,
) -> Result<()> {
    let (who, without_addresses) = permissions::who(environment, object, clock).await?;
    if let Some(stop) = without_addresses {
        tell(format!(
            "warning: people are listed without their e-mail addresses: {stop}"
        ));
    }
    format.print(&who, |who| {
        let named = |principal: Principal| match who.names.get(&principal) {
            Some(name) => format!("{name} ({principal})"),
            None => permissions::name_of(principal, &who.names),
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
