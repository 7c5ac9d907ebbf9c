//! `rightsd doctor`

use anyhow::{Result, ensure};

use super::output::{Json, counted, row, table};
use crate::admin::doctor::{Finding, Status, examine};
use crate::app::Services;
use crate::jobs::Role;

#[derive(clap::Args)]
pub struct Args {
    /// Check only what these roles need, separated by commas
    #[arg(long, value_delimiter = ',')]
    roles: Vec<Role>,
    #[command(flatten)]
    format: Json,
}

pub async fn run(services: &Services, Args { roles, format }: Args) -> Result<()> {
    let follower = services.dspace.is_some().then(|| services.dspace_context());
    let api = services.dspace_api()?;
    let generator = || services.settings.generator();
    let mut findings = examine(services, &roles, generator, follower, api).await;
    findings.extend(services.settings.advice());
    let rows = |finding: &Finding| {
        let remedy = finding.remedy.map(|text| row!["", "", format!("→ {text}")]);
        let head = row![finding.status, finding.check, finding.detail];
        [head].into_iter().chain(remedy)
    };
    format.print(&findings, |findings| table(findings.iter().flat_map(rows)))?;
    findings.retain(|finding| finding.status == Status::Failed);
    let failed = counted(findings.len(), "check");
    ensure!(findings.is_empty(), "{failed} failed");
    Ok(())
}
