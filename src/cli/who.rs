//! `rightsd authz who`

use anyhow::Result;
use uuid::Uuid;

use super::output::{Json, or_dash, row, say, section, table};
use crate::admin::naming::Names;
use crate::admin::permissions::{self, ALL_FILES};
use crate::admin::when::When;
use crate::authz::Principal;
use crate::environment::Environment;
use crate::text::{Moment, printable};

const MEMBERS_SHOWN: usize = 50;

pub async fn run(environment: &Environment, object: Uuid, when: &When, format: Json) -> Result<()> {
    let readers = permissions::who(environment, object, when, ALL_FILES).await?;
    let (who, names) = (&readers.who, &readers.names);
    let reasons = Vec::from_iter(who.ways.iter().map(|way| &way.because));
    let objects = Names::within(environment, &(object, reasons)).await?;
    super::explain::warn(readers.stale.as_ref(), readers.past.as_ref());
    format.print(&readers, |_| {
        let named = |principal: Principal| match names.get(&principal) {
            Some(name) => format!("{name} ({principal})"),
            None => Names::default().of_principal(principal),
        };
        let counts = readers.past.as_ref().map_or("NOW", |_| "THEN");
        let mut rows = vec![row!["WHO", "FROM", "UNTIL", counts, "BECAUSE"]];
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
                objects.before(because)
            ]);
            for member in way.members.iter().take(MEMBERS_SHOWN) {
                let short = |group| {
                    names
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
        let heading = format!("On {when}, {} {object} may be opened by:", who.kind);
        say(printable(&objects.before(heading)))?;
        table(rows)?;
        let files = readers.files.iter().flat_map(|files| &files.answers);
        let given = |readers: &[String]| or_dash((!readers.is_empty()).then(|| readers.join("; ")));
        section(
            row!["FILE", "MAY BE DOWNLOADED BY"],
            files.map(|it| row![it.file.name, given(&it.readers)]),
        )
    })
}
