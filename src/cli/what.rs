//! `rightsd authz what`

use anyhow::Result;

use super::output::{Json, Listing, or_dash, row, tell};
use super::target::On;
use crate::admin::naming::Names;
use crate::admin::what::What;
use crate::admin::{finding, permissions};
use crate::authz::what::Reach;
use crate::environment::Environment;
use crate::names::Kind;
use crate::text::shorten;

#[derive(clap::Args)]
pub struct Args {
    /// An e-mail address, a name or a UUID
    #[arg(long, value_name = "PERSON")]
    eperson: Option<String>,
    /// Or a group's name or UUID, for someone who is logged in and in only that group
    #[arg(long)]
    group: Option<String>,
    /// List what they would lose on leaving this group
    #[arg(long, value_name = "GROUP")]
    without_group: Option<String>,
    #[command(flatten)]
    on: On,
    #[command(flatten)]
    format: Json,
}

pub async fn run(environment: &Environment, args: Args) -> Result<()> {
    let (eperson, group) = (args.eperson.as_deref(), args.group.as_deref());
    let mut what = What {
        when: &args.on.when(environment).await?,
        principal: finding::person_or_group(environment, eperson, group).await?,
        without_group: None,
    };
    let mut nothing = "Nothing beyond what everyone may.";
    if let Some(text) = &args.without_group {
        let group = finding::principal(environment, "without-group", Kind::Group, text).await?;
        (what.without_group, nothing) = (Some(group), "Nothing would be lost.");
    }
    let own = permissions::principals(environment, what.principal, &what.when.standpoint).await?;
    let names = Names::of_principals(environment, own).await?;
    let row = |it: &Reach| {
        let may = Vec::from_iter(it.may.iter().map(|ability| ability.as_str())).join(", ");
        let mut through = Vec::from_iter(it.through.iter().map(|&it| names.of_principal(it)));
        through.dedup();
        row![
            it.doubt.map_or(may.clone(), |_| format!("{may}?")),
            it.kind,
            it.object,
            or_dash(it.name.as_deref().map(|name| shorten(name, 60))),
            through.join(", ")
        ]
    };
    let heading = row!["MAY", "TYPE", "OBJECT", "NAME", "THROUGH"];
    let (mut listing, mut doubt) = (Listing::new(args.format, heading), None);
    let print = |reach: Reach| {
        doubt = doubt.or(reach.doubt);
        listing.push(&reach, row)
    };
    let listed = what.list(environment, 0..usize::MAX, print).await?;
    listing.finish(nothing)?;
    doubt.inspect(|doubt| tell(format!("note: A question mark means that {doubt}.")));
    for note in &listed.notes {
        tell(format!("note: {note}"));
    }
    super::explain::warn(listed.stale.as_ref(), listed.past.as_ref());
    Ok(())
}
