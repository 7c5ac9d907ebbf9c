//! `rightsd dspace compare`

use std::collections::BTreeMap;
use std::path::PathBuf;

use anyhow::{Result, ensure};

use super::files;
use super::output::{Json, counted, progress, row, say, table, tell, time};
use crate::admin::dspace::compare::Sides;
use crate::app::Services;
use crate::dspace::differences::{Difference, Verdict};
use crate::infra::setting::BadSetting;
use crate::text::decode;

const SHOWN: usize = 10;

#[derive(clap::Args)]
pub struct Args {
    /// How many objects, groups and versions to ask about
    #[arg(long, default_value_t = 200, value_name = "COUNT")]
    sample: u32,
    /// A file with a site administrator's token. Without one, only the anonymous user is compared
    #[arg(long, value_name = "FILE")]
    token_file: Option<PathBuf>,
    #[command(flatten)]
    format: Json,
}

pub async fn run(services: &Services, args: Args) -> Result<()> {
    let remedy = "set it to DSpace's address, as https://host/server";
    let api = services.dspace_api()?;
    let clients = api.and_then(|api| Some((api.rest?, api.sessions)));
    let (rest, sessions) = clients.ok_or_else(|| BadSetting::new("dspace.url", remedy))?;
    let mut token = None;
    match args.token_file.as_deref().map(files::read).transpose()? {
        Some(bytes) => token = Some(decode(&bytes)?.trim().trim_start_matches("Bearer ").into()),
        None => tell("Only the anonymous user is compared. For others, give --token-file."),
    }
    let sides = Sides::new(
        services,
        rest,
        &sessions,
        token,
        &services.settings.dspace.pass_on,
    )
    .await?;
    let second_look = services.settings.dspace.second_look.0;
    let tally = sides
        .compare_sample(args.sample, second_look, &progress("comparing"))
        .await?;
    for failure in &tally.failures {
        tell(format!("warning: {failure}"));
    }
    args.format.print(&tally, |tally| {
        say(format!("The same: {}.", counted(tally.same, "answer")))?;
        if tally.unanswered > 0 {
            let questions = counted(tally.unanswered, "question");
            say(format!("DSpace itself failed on {questions}."))?;
        }
        summarise(&tally.differences)
    })?;
    let (wrong, verb) = (tally.wrong(), if tally.wrong() == 1 { "is" } else { "are" });
    ensure!(tally.same + wrong > 0, "nothing could be compared");
    ensure!(
        wrong == 0,
        "{} {verb} not DSpace's",
        counted(wrong, "answer")
    );
    Ok(())
}

/// Prints the counts by feature, and the first wrong answers with their explanations.
pub fn summarise(differences: &[Difference]) -> Result<()> {
    let mut counts = BTreeMap::<_, [i64; 4]>::new();
    for difference in differences {
        counts.entry(&difference.feature).or_default()[difference.verdict as usize] += 1;
    }
    if !counts.is_empty() {
        say("")?;
        let rows = counts
            .iter()
            .map(|(feature, [_, granted, denied, unknown])| {
                row![feature, granted, denied, unknown]
            });
        table(
            [row![
                "FEATURE",
                "WRONGLY GRANTED",
                "WRONGLY DENIED",
                "UNKNOWN"
            ]]
            .into_iter()
            .chain(rows),
        )?;
    }
    for difference in differences
        .iter()
        .filter(|one| one.verdict != Verdict::Unknown)
        .take(SHOWN)
    {
        let Difference {
            verdict,
            feature,
            kind,
            object,
            ..
        } = difference;
        let user = difference
            .eperson
            .map_or("the anonymous user".into(), |id| id.to_string());
        say(format!(
            "\n{feature} on {kind} {object} is {} to {user}, last on {}:",
            verdict.as_str().replace('_', " "),
            time(difference.seen_at)
        ))?;
        difference
            .explanation
            .iter()
            .try_for_each(|step| say(format!("  {step}")))?;
    }
    Ok(())
}
