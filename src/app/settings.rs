//! Settings: the defaults, then a file, then the environment. Each module takes only its own
//! section.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use config::{Config, ConfigError, File, FileFormat, Source, Value, ValueKind};
use serde::Deserialize;

use super::site_settings::SiteSettings;
use crate::admin::doctor::{Finding, warning};
use crate::agreement::{AgreementSettings, ArchiveSettings, Generator, RendererSettings};
use crate::api::{ApiSettings, AuthSettings};
use crate::audit::AuditSettings;
use crate::authz::AuthzSettings;
use crate::authz::history::HistorySettings;
use crate::cc::{Catalogue, CcSettings, LicenseSettings};
use crate::dataset::{License, LicenseChoice};
use crate::dspace::DspaceSettings;
use crate::easy::{EasySettings, LdapSettings};
use crate::event::LimitSettings;
use crate::infra::logging::LogSettings;
use crate::infra::postgres::PostgresSettings;
use crate::infra::setting::BadSetting;
use crate::infra::storage::StorageSettings;
use crate::infra::tls::TlsSettings;
use crate::ops::OpsSettings;
use crate::text::{decode, json};
use crate::worker::{AmqpSettings, WorkerSettings};

pub const DEFAULTS: &str = include_str!("../../config/rightsd.toml");

/// The classes that a stock DSpace's chooser offers, which rightsd's stands in for.
const STOCK_CC_CLASSES: &str = "standard, zero";

const SECRETS: [&str; 8] = [
    "amqp.url",
    "postgres.url",
    "dspace.database_url",
    "auth.secret",
    "ops.token",
    "ops.read_token",
    "easy.password",
    "ldap.password",
];

#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Settings {
    pub amqp: AmqpSettings,
    pub postgres: PostgresSettings,
    #[serde(default)]
    pub tls: TlsSettings,
    pub storage: StorageSettings,
    pub archive: ArchiveSettings,
    pub agreement: AgreementSettings,
    pub licenses: LicenseSettings,
    pub renderer: RendererSettings,
    pub worker: WorkerSettings,
    pub limits: LimitSettings,
    pub api: ApiSettings,
    pub audit: AuditSettings,
    pub auth: AuthSettings,
    pub authz: AuthzSettings,
    pub cc: CcSettings,
    pub dspace: DspaceSettings,
    pub easy: EasySettings,
    #[serde(default)]
    pub history: HistorySettings,
    pub ldap: LdapSettings,
    pub ops: OpsSettings,
    pub log: LogSettings,
    /// What `dspace.config_dir` has given to the sections above, and what else it says.
    #[serde(skip)]
    pub site: Arc<SiteSettings>,
}

/// Values by their dotted keys.
type Layer = BTreeMap<String, Value>;

impl Settings {
    /// The defaults, `file` if there is one, and the process's environment.
    pub fn load(file: Option<&Path>) -> Result<Self, BadSetting> {
        let text = file
            .map(|path| {
                read(path).map_err(|problem| BadSetting::new(path.display().to_string(), problem))
            })
            .transpose()?;
        let environment = std::env::vars_os().map(|(name, value)| {
            (
                name.to_string_lossy().into(),
                value.to_string_lossy().into(),
            )
        });
        Self::layered(text.as_deref().unwrap_or_default(), environment)
    }

    pub fn layered(
        file: &str,
        environment: impl IntoIterator<Item = (String, String)>,
    ) -> Result<Self, BadSetting> {
        let variable = |(name, value): (String, String)| {
            let key = name
                .to_lowercase()
                .strip_prefix("rightsd_")
                .filter(|key| key.contains("__"))?
                .replace("__", ".");
            Some((key, Value::from(value)))
        };
        let mut own = Layer::new();
        for mut layer in [
            toml(file)?,
            environment.into_iter().filter_map(variable).collect(),
        ] {
            // Deployment tools write an empty value where they mean none.
            layer.retain(|_, value| !matches!(&value.kind, ValueKind::String(text) if text.trim().is_empty()));
            read_secret_files(&mut layer)?;
            own.extend(layer);
        }
        let mut values = toml(DEFAULTS)?;
        if own.contains_key("dspace.url") {
            values.insert("cc.classes".into(), STOCK_CC_CLASSES.into());
        }
        let site = own.get("dspace.config_dir").map(|folder| {
            SiteSettings::read(folder.to_string().as_ref(), |key| own.get(key).map(as_text))
        });
        let site = site.transpose()?.unwrap_or_default();
        values.extend(
            site.values
                .iter()
                .map(|(key, value)| (key.clone(), value.as_str().into())),
        );
        values.extend(own);
        let config = values
            .into_iter()
            .try_fold(Config::builder(), |config, (key, value)| {
                config
                    .set_override(&key, value)
                    .map_err(|_| BadSetting::new(key, "there is no such setting"))
            });
        let config = config?
            .build()
            .map_err(|error| BadSetting::new("settings", error))?;
        let mut settings: Self = serde_path_to_error::deserialize(config)
            .map_err(|error| explain(error.path().to_string(), error.into_inner()))?;
        settings.audit.licenses = settings.licenses.clone();
        settings
            .audit
            .special_groups
            .0
            .extend(site.config.special_groups.clone());
        settings
            .audit
            .embargo_terms
            .0
            .extend(site.config.embargo_terms.clone());
        settings.site = site.into();
        settings.check()?;
        Ok(settings)
    }

    fn check(&self) -> Result<(), BadSetting> {
        if self.renderer.timeout >= self.worker.job_timeout {
            return Err(BadSetting::new(
                "renderer.timeout",
                "make it shorter than worker.job_timeout, which includes it",
            ));
        }
        if self.api.max_lag.is_some_and(|limit| limit.0.as_secs() < 3) {
            return Err(BadSetting::new("api.max_lag", "give at least 3s"));
        }
        if self.worker.retry_delays.len() > 100 {
            return Err(BadSetting::new("worker.retry_delays", "give at most 100"));
        }
        if self.api.listen == self.ops.listen && self.api.listen.port() != 0 {
            return Err(BadSetting::new(
                "ops.listen",
                "give another address than api.listen",
            ));
        }
        self.log.filter()?;
        self.default_license()?;
        self.ops.check()?;
        self.dspace.check()?;
        // DSpace may have features that rightsd does not know, but those go to it anyway.
        for name in self.dspace.pass_on.iter() {
            crate::admin::permissions::feature(name).map_err(|problem| {
                BadSetting::new("dspace.pass_on", format!("`{name}`: {problem}"))
            })?;
        }
        self.cc.check()
    }

    /// A generator whose texts can all be filled in.
    pub fn generator(&self) -> Result<Arc<Generator>, BadSetting> {
        let generator = self.untried_generator()?;
        generator.try_every_branch()?;
        Ok(generator)
    }

    pub fn untried_generator(&self) -> Result<Arc<Generator>, BadSetting> {
        Generator::new(
            &self.agreement,
            &self.archive,
            &self.renderer,
            self.default_license()?,
        )
    }

    /// Settings that work as they are, but that an archive in production wants otherwise.
    pub fn advice(&self) -> impl Iterator<Item = Finding> {
        let (auth, authz, dspace, ops) = (&self.auth, &self.authz, &self.dspace, &self.ops);
        let advice = [
            (
                !auth.admits_callers() && dspace.url.is_none(),
                "auth",
                "every caller of the API is anonymous",
                "set auth.secret, auth.jwks_url or auth.dspace_url",
            ),
            (
                auth.secret_is_weak(),
                "auth",
                "auth.secret is shorter than 32 bytes",
                "make one with `openssl rand -hex 32`",
            ),
            (
                authz.administrator_group.is_none() && dspace.database_url.is_none(),
                "authz",
                "nobody is a site administrator",
                "set authz.administrator_group",
            ),
            (
                ops.token.is_none(),
                "console",
                "it is closed",
                "set ops.token",
            ),
        ];
        let applying = advice.into_iter().filter(|(applies, ..)| *applies);
        applying.map(|(_, check, detail, remedy)| warning(check, detail, remedy))
    }

    fn default_license(&self) -> Result<License, BadSetting> {
        let choice = LicenseChoice::Text(self.agreement.default_license.trim().into());
        let resolved = Catalogue::built_in().resolve(&choice, None);
        resolved.map_err(|invalid| BadSetting::new("agreement.default_license", invalid.problem))
    }
}

fn read(path: &Path) -> Result<String, String> {
    let bytes = std::fs::read(path).map_err(|error| error.to_string())?;
    decode(&bytes)
        .map(Into::into)
        .map_err(|invalid| invalid.problem)
}

fn toml(text: &str) -> Result<Layer, BadSetting> {
    fn flatten(prefix: &str, table: impl IntoIterator<Item = (String, Value)>, layer: &mut Layer) {
        for (name, value) in table {
            let key = format!("{prefix}{}", name.to_lowercase());
            match value.kind {
                // The keys of this table are handles, which may have dots in them.
                ValueKind::Table(inner) if key == "dspace.texts" => {
                    let entries = inner
                        .iter()
                        .map(|(handle, text)| format!("{handle}={text}"));
                    layer.insert(key, Vec::from_iter(entries).into());
                }
                ValueKind::Table(inner) => flatten(&format!("{key}."), inner, layer),
                _ => drop(layer.insert(key, value)),
            }
        }
    }
    let table = File::from_str(text, FileFormat::Toml)
        .collect()
        .map_err(|error| {
            // The parser quotes the line, which may hold a secret.
            let error = error.to_string();
            let unquoted: Vec<_> = error
                .lines()
                .filter(|line| {
                    !line
                        .trim_start_matches([' ', '0', '1', '2', '3', '4', '5', '6', '7', '8', '9'])
                        .starts_with('|')
                })
                .collect();
            BadSetting::new("the settings file", unquoted.join(": "))
        })?;
    let mut layer = Layer::new();
    flatten("", table, &mut layer);
    Ok(layer)
}

/// A value as it would be written in the environment.
fn as_text(value: &Value) -> String {
    match &value.kind {
        ValueKind::Array(entries) => {
            Vec::from_iter(entries.iter().map(Value::to_string)).join(", ")
        }
        _ => value.to_string(),
    }
}

fn read_secret_files(layer: &mut Layer) -> Result<(), BadSetting> {
    for secret in SECRETS {
        let key = format!("{secret}_file");
        let Some(path) = layer.remove(&key).map(|path| path.to_string()) else {
            continue;
        };
        let text = read(path.as_ref())
            .map_err(|problem| BadSetting::new(&key, format!("{path}: {problem}")))?;
        if text.trim().is_empty() {
            return Err(BadSetting::new(
                key,
                format!("{path} is empty; write the secret in it"),
            ));
        }
        if layer
            .insert(secret.into(), text.trim_end_matches(['\r', '\n']).into())
            .is_some()
        {
            return Err(BadSetting::new(
                key,
                format!("set this or {secret}, not both"),
            ));
        }
    }
    Ok(())
}

fn explain(key: String, mut error: ConfigError) -> BadSetting {
    while let ConfigError::At { error: inner, .. } = error {
        error = *inner;
    }
    let problem = match error {
        ConfigError::Type { expected, .. } => format!("give {expected}"),
        other => json::in_plain_words(&other.to_string()),
    };
    BadSetting::new(key, problem)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn load(file: &str, environment: &[(&str, &str)]) -> Result<Settings, String> {
        let environment = environment
            .iter()
            .map(|&(name, value)| (name.into(), value.into()));
        Settings::layered(file, environment).map_err(|bad| bad.to_string())
    }

    #[test]
    fn the_environment_wins_over_the_file_and_that_over_the_defaults() {
        let file = "[limits]\r\nfiles = 5\r\nmessage_bytes = 6\r\n[CC]\r\nclasses = ['zero']";
        let environment = [
            ("RIGHTSD_LIMITS__FILES", "7"),
            ("RIGHTSD_WORKER__RETRY_DELAYS", "1s, 2m"),
            ("RIGHTSD_OPS__TOKEN", "0123"),
        ];
        let settings = load(file, &environment).unwrap();
        assert_eq!(
            (
                settings.limits.files.get(),
                settings.limits.message_bytes.get()
            ),
            (7, 6)
        );
        assert_eq!(settings.limits.dataref_bytes.get(), 256 << 20);
        assert_eq!(settings.cc.classes.0, ["zero"]);
        assert_eq!(
            settings
                .worker
                .retry_delays
                .iter()
                .map(|delay| delay.0.as_secs())
                .collect::<Vec<_>>(),
            [1, 120]
        );
    }

    #[test]
    fn every_setting_that_is_commented_out_is_real() {
        let is_setting = |line: &&str| {
            line.split_once(" = ")
                .is_some_and(|(key, _)| !key.contains([' ', ':']))
        };
        let all: Vec<_> = DEFAULTS
            .lines()
            .map(|line| line.strip_prefix("# ").filter(is_setting).unwrap_or(line))
            .collect();
        let folder = tempfile::tempdir().unwrap();
        std::fs::write(folder.path().join("dspace.cfg"), "").unwrap();
        let site = [(
            "RIGHTSD_DSPACE__CONFIG_DIR",
            folder.path().to_str().unwrap(),
        )];
        assert!(load(&all.join("\n"), &site).unwrap().cc.source.is_some());
    }

    #[test]
    fn errors_name_the_setting_and_quote_no_secret() {
        let errors = [
            load("[storage]\nendpoit = 'x'", &[]),
            load("", &[("RIGHTSD_POSTGRESS__URL", "x")]),
            load("", &[("RIGHTSD_LIMITS__FILES", "many")]),
            load("", &[("RIGHTSD_API__DIALECT", "angular")]),
            load("", &[("RIGHTSD_API__LISTEN", "8080")]),
            load("[renderer]\ntimeout = 30", &[]),
            load("[renderer]\ntimeout = '1h'", &[]),
            load(
                "",
                &[("RIGHTSD_AUTHZ__DISABLED_DELEGATIONS", "item-admin.polices")],
            )
            .map_err(|error| error[..139].to_owned()),
            load("", &[("RIGHTSD_AUTH__SECRET_FILE", "/nonexistent")]),
            load("[easy]\nurl = 'http://admin:hunter2@localhost'", &[]),
            load("[auth]\nsecret = hunter2", &[]),
        ];
        let errors = errors
            .map(|result| result.map(drop).unwrap_err())
            .join("\n");
        assert!(!errors.contains("hunter2"));
        insta::assert_snapshot!(errors);
    }
}
