//! `rightsd dspace compare`

use std::collections::{BTreeMap, HashSet};
use std::path::PathBuf;

use anyhow::{Result, ensure};
use serde_json::json;
use uuid::Uuid;

use super::dspace_check::{require_trust, version_and_base};
use super::files;
use super::output::{Json, Progress, counted, row, say, table, tell};
use crate::api::{self, Comparison};
use crate::app::Services;
use crate::authz::sample::{self, Sampled};
use crate::authz::{FEATURES, Viewer};
use crate::dspace::differences::{Difference, Verdict};
use crate::dspace::rest::{Client, NOWHERE, Rest};
use crate::environment::Environment;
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

struct Sides {
    backend: std::sync::Arc<Environment>,
    rest: Rest,
    base: String,
    token: Option<String>,
    /// The groups that DSpace gives someone who is on no campus.
    anonymous: Viewer,
    /// Features that this release of DSpace does not have.
    absent: HashSet<&'static str>,
}

impl Sides {
    /// How many answers are the same, and those that are not. Nothing if DSpace fails on this one
    /// question, as it does for some objects.
    async fn compare(
        &self,
        asked: &Sampled,
        eperson: Option<Uuid>,
    ) -> Result<Option<(usize, Vec<Difference>)>> {
        let mut query = url::form_urlencoded::Serializer::new(String::new());
        query.append_pair(
            "uri",
            &format!("{}/api{}", self.base, api::path_of(asked.kind, asked.id)),
        );
        query.extend_pairs(eperson.map(|eperson| ("eperson", eperson.to_string())));
        let path = format!("/api/authz/authorizations/search/object?{}", query.finish());
        let client = Client::with_token(eperson.and(self.token.as_deref()), NOWHERE);
        let theirs = match self.rest.list(&path, "authorizations", &client).await {
            Ok(theirs) => theirs,
            Err(fault) => {
                version_and_base(&self.rest).await?;
                let (kind, id) = (asked.kind.as_str(), asked.id);
                tell(format!(
                    "warning: DSpace did not answer about {kind} {id}: {}",
                    fault.message
                ));
                return Ok(None);
            }
        };

        let features = FEATURES
            .iter()
            .filter(|feature| feature.applies_to(asked.kind) && !self.absent.contains(feature.id));
        let comparison = Comparison {
            backend: &self.backend,
            viewer: &eperson.map_or_else(|| self.anonymous.clone(), Viewer::person),
            kind: asked.kind,
            ids: &[asked.id],
            features: &features.collect::<Vec<_>>(),
            foreign_features: &[],
        };
        let (mut same, mut differences) = (0, Vec::new());
        for compared in comparison.compare(&theirs).await? {
            match compared.verdict {
                Verdict::Same => same += 1,
                _ => differences.push(comparison.explained(compared).await?),
            }
        }
        Ok(Some((same, differences)))
    }
}

async fn sides(services: &Services, token_file: Option<PathBuf>) -> Result<Sides> {
    let unset = || {
        BadSetting::new(
            "dspace.url",
            "set it to DSpace's address, as https://host/server",
        )
    };
    let (rest, sessions) = services
        .dspace_rest()?
        .zip(services.sessions()?)
        .ok_or_else(unset)?;
    require_trust(&sessions).await?;
    let mut token = None;
    if let Some(path) = token_file {
        let text = decode(&files::read(&path)?)?
            .trim()
            .trim_start_matches("Bearer ")
            .to_owned();
        let viewer = sessions.viewer(Some(&text), NOWHERE).await?;
        ensure!(
            viewer.eperson.is_some(),
            "DSpace does not accept the token in {}; log in again",
            path.display()
        );
        token = Some(text);
    }
    let mut absent = HashSet::new();
    for feature in FEATURES {
        let path = format!("/api/authz/features/{}", feature.id);
        if rest
            .get(&path, &Client::with_token(token.as_deref(), NOWHERE))
            .await?
            .status
            == 404
        {
            absent.insert(feature.id);
        }
    }
    // A proxy may keep that route from us.
    if absent.len() == FEATURES.len() {
        absent.clear();
    }
    services.load_found_groups().await?;
    Ok(Sides {
        backend: services.environment.clone(),
        base: version_and_base(&rest).await?.1,
        anonymous: sessions.viewer(None, NOWHERE).await?,
        rest,
        token,
        absent,
    })
}

pub async fn run(services: &Services, args: Args) -> Result<()> {
    let sides = sides(services, args.token_file).await?;
    if sides.token.is_none() {
        tell("Only the anonymous user is compared. For others, give --token-file.");
    }
    let sample = sample::resources(&mut services.database.client().await?, args.sample).await?;
    ensure!(
        !sample.is_empty(),
        "rightsd has no objects yet; run `rightsd dspace sync --once`"
    );
    let progress = Progress::new("comparing", sample.len() as u64);
    let (mut same, mut doubted, mut differences) = (0, Vec::new(), Vec::new());
    let mut unanswered = 0;
    let is_wrong = |difference: &Difference| difference.verdict != Verdict::Unknown;
    for asked in &sample {
        let named = asked.eperson.filter(|_| sides.token.is_some());
        for eperson in [None].into_iter().chain(named.map(Some)) {
            match sides.compare(asked, eperson).await? {
                None => unanswered += 1,
                Some((_, found)) if found.iter().any(is_wrong) => doubted.push((asked, eperson)),
                Some((agreed, found)) => {
                    same += agreed;
                    differences.extend(found);
                }
            }
        }
        progress.advance(1);
    }
    drop(progress);
    // The follower may just not have had the time.
    if !doubted.is_empty() {
        tokio::time::sleep(services.settings.dspace.second_look.0).await;
    }
    for (asked, eperson) in doubted {
        let again = sides.compare(asked, eperson).await?;
        unanswered += usize::from(again.is_none());
        let (agreed, found) = again.unwrap_or_default();
        same += agreed;
        differences.extend(found);
    }
    differences.sort_by_key(|difference| difference.verdict);
    for difference in &differences {
        difference.store(&services.database.client().await?).await?;
    }

    let wrong = differences
        .iter()
        .filter(|difference| is_wrong(difference))
        .count();
    let all = json!({ "same": same, "unanswered": unanswered, "differences": differences });
    args.format.print(&all, |_| {
        say(format!("The same: {}.", counted(same, "answer")))?;
        if unanswered > 0 {
            say(format!(
                "DSpace itself failed on {}.",
                counted(unanswered, "question")
            ))?;
        }
        summarise(&differences)
    })?;
    ensure!(same + wrong > 0, "nothing could be compared");
    ensure!(
        wrong == 0,
        "{} not DSpace's",
        counted(wrong, "answer") + if wrong == 1 { " is" } else { " are" }
    );
    Ok(())
}

/// The counts by feature, and the first wrong answers with their explanations.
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
            "\n{feature} on {kind} {object} is {} to {user}:",
            verdict.as_str().replace('_', " ")
        ))?;
        difference
            .explanation
            .iter()
            .try_for_each(|step| say(format!("  {step}")))?;
    }
    Ok(())
}
