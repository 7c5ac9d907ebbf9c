//! `rightsd authz explain`

use anyhow::Result;
use uuid::Uuid;

use super::output::{Json, row, say, table, tell};
use crate::admin::naming::Names;
use crate::admin::permissions::{self, ALL_FILES};
use crate::admin::staleness::Stale;
use crate::admin::when::{Past, When};
use crate::authz::{Feature, Viewer};
use crate::environment::Environment;
use crate::text::{join_present, printable};

pub async fn run(
    environment: &Environment,
    object: Uuid,
    feature: &'static Feature,
    viewer: &Viewer,
    when: &When,
    format: Json,
) -> Result<()> {
    let it = permissions::explain(environment, object, feature, viewer, when, ALL_FILES).await?;
    let names = Names::within(environment, &(object, viewer.eperson, &it.steps)).await?;
    warn(it.stale.as_ref(), it.past.as_ref());
    let yes_or_no = |granted, doubt: Option<_>| match (granted, doubt) {
        (true, _) => "yes",
        (false, None) => "no",
        (false, Some(_)) => "unknown",
    };
    format.print(&it, |it| {
        let verdict = printable(&join_present(
            [Some(&*it.verdict.sentence), it.verdict.remedy.as_deref()],
            " ",
        ));
        if let Some(files) = &it.files {
            say(verdict)?;
            say(printable(&names.before(format!("On {when}, in {object}:"))))?;
            let answers = files.answers.iter();
            return table(answers.map(|it| {
                row![
                    format!("  {}", yes_or_no(it.granted, it.doubt)),
                    it.verdict.sentence
                ]
            }));
        }
        let user = viewer
            .eperson
            .map_or("the anonymous user".into(), |id| format!("eperson {id}"));
        let (answer, has) = (
            yes_or_no(it.granted, it.doubt),
            if it.granted {
                "has"
            } else if it.doubt.is_some() {
                "may have"
            } else {
                "lacks"
            },
        );
        say(format!("{answer}: {verdict}"))?;
        say(printable(&names.before(format!(
            "On {when}, {user} {has} {} on {object}:",
            feature.id
        ))))?;
        let steps = it.steps.iter();
        table(steps.map(|step| {
            row![
                if step.is_true { "  found" } else { "  missing" },
                names.before(&step.fact)
            ]
        }))
    })
}

pub fn warn(stale: Option<&Stale>, past: Option<&Past>) {
    let notes = past.into_iter().flat_map(|past| &past.notes);
    notes.for_each(|note| tell(format!("note: {note}")));
    stale.inspect(|stale| tell(format!("warning: {stale}")));
}
