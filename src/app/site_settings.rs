//! The settings of `[authz]` and `[cc]` that `dspace.config_dir` supplies.

use std::collections::BTreeMap;
use std::path::Path;

use crate::authz::Delegation;
use crate::dspace::config::{Found, Properties, SiteConfig};
use crate::infra::setting::BadSetting;

/// The booleans of `[authz]`, each with its key in DSpace and its value where that is absent.
#[rustfmt::skip]
const FLAGS: [(&str, &str, bool); 14] = [
    ("usage_statistics_admin_only", "usage-statistics.authorization.admin.usage", true),
    ("search_statistics_admin_only", "usage-statistics.authorization.admin.search", true),
    ("workflow_statistics_admin_only", "usage-statistics.authorization.admin.workflow", true),
    ("versioning", "versioning.enabled", true),
    ("version_history_admin_only", "versioning.item.history.view.admin", false),
    ("submitter_can_create_version", "versioning.submitterCanCreateNewVersion", false),
    ("register_doi", "identifiers.item-status.register-doi", false),
    ("replace_bitstream", "replace-bitstream.enabled", false),
    ("replace_bitstream_admin_ui", "replace-bitstream.ui.admin", true),
    ("replace_bitstream_submitter_ui", "replace-bitstream.ui.submitter", true),
    ("assume_login", "webui.user.assumelogin", false),
    ("qa_events", "qaevents.enabled", false),
    ("coar_notify", "ldn.enabled", false),
    ("forgot_password", "user.forgot-password", true),
];

const LOGIN_METHODS: &str = "plugin.sequence.org.dspace.authenticate.AuthenticationMethod";
const CC_CLASSES: [&str; 5] = ["standard", "publicdomain", "zero", "mark", "recombo"];

/// What a copy of DSpace's `config/` says.
#[derive(Debug, Default)]
pub struct SiteSettings {
    pub config: std::sync::Arc<SiteConfig>,
    /// The value that each of rightsd's settings gets from it, written as in the environment.
    pub values: BTreeMap<String, String>,
    /// Each value that counts, under its name and with its origin.
    pub report: Vec<(String, Found<String>)>,
}

impl SiteSettings {
    /// `own` gives a setting's value if the operator has set it, and then that wins.
    pub fn read(folder: &Path, own: impl Fn(&str) -> Option<String>) -> Result<Self, BadSetting> {
        let bad = |problem| BadSetting::new("dspace.config_dir", problem);
        let properties = Properties::read(folder).map_err(bad)?;
        let config = SiteConfig::read(folder, &properties).map_err(bad)?;
        let (mut values, mut report) = (BTreeMap::new(), Vec::new());
        for (key, theirs) in in_our_terms(&properties) {
            let found = match (own(&key), theirs) {
                (None, theirs) => {
                    theirs.map_err(|problem| bad(format!("{problem}, or set {key}")))?
                }
                (Some(value), Ok(theirs)) if theirs.value != value => Found {
                    origin: format!(
                        "rightsd's own setting; {} has `{}`",
                        theirs.origin, theirs.value
                    ),
                    value,
                },
                (Some(value), _) => Found {
                    value,
                    origin: "rightsd's own setting".into(),
                },
            };
            values.insert(key.clone(), found.value.clone());
            report.push((key, found));
        }
        report.extend(config.summary.clone());
        Ok(Self {
            config: config.into(),
            values,
            report,
        })
    }
}

type Reading = Result<Found<String>, String>;

fn in_our_terms(properties: &Properties) -> Vec<(String, Reading)> {
    let flag = |key, default| {
        Ok(properties
            .flag(key, default)?
            .map(|is_on| is_on.to_string()))
    };
    let flags =
        FLAGS.map(|(ours, theirs, default)| (format!("authz.{ours}"), flag(theirs, default)));
    let text = |key, change: fn(&str) -> &str| {
        Ok(properties
            .text(key)?
            .map(|text| change(&text.to_lowercase()).into()))
    };
    let classes = properties.list("cc.license.classfilter").map(|found| {
        found.map(|hidden| {
            let offered = CC_CLASSES
                .into_iter()
                .filter(|class| !hidden.iter().any(|it| it == class));
            Vec::from_iter(offered).join(", ")
        })
    });
    let others = [
        (
            "authz.disabled_delegations",
            disabled_delegations(properties),
        ),
        (
            "authz.request_a_copy",
            text("request.item.type", |who| {
                if ["all", "logged"].contains(&who) {
                    who
                } else {
                    "off"
                }
            }),
        ),
        (
            "authz.feedback",
            text("feedback.recipient", |to| {
                if to.is_empty() { "false" } else { "true" }
            }),
        ),
        ("authz.registration", registration(properties)),
        ("cc.classes", classes),
        (
            "cc.jurisdiction",
            text("cc.license.jurisdiction", |port| {
                if port.is_empty() { "none" } else { port }
            }),
        ),
    ];
    let others = others.map(|(key, reading)| (key.to_owned(), reading));
    flags.into_iter().chain(others).collect()
}

fn disabled_delegations(properties: &Properties) -> Reading {
    let (mut names, mut origins) = (Vec::new(), Vec::new());
    for delegation in Delegation::ALL {
        let switch = properties.flag(&format!("core.authorization.{delegation}"), true)?;
        if !switch.value {
            names.push(delegation.as_str());
            origins.push(switch.origin);
        }
    }
    let origin = match origins.is_empty() {
        true => "no core.authorization switch is off".into(),
        false => origins.join(", "),
    };
    Ok(Found {
        value: names.join(", "),
        origin,
    })
}

/// People can register only where they can log in by password.
fn registration(properties: &Properties) -> Reading {
    let (is_on, methods) = (
        properties.flag("user.registration", true)?,
        properties.list(LOGIN_METHODS)?,
    );
    let has_passwords = methods.map(|all| {
        all.iter()
            .any(|method| method.ends_with("PasswordAuthentication"))
    });
    let deciding = if has_passwords.value {
        is_on
    } else {
        has_passwords
    };
    Ok(deciding.map(|is_on| is_on.to_string()))
}
