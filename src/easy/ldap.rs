//! Depositors from an LDAP directory.

use std::sync::Arc;

use ldap3::{Ldap, LdapConnAsync, LdapConnSettings, LdapError, Scope, SearchEntry, SearchResult};
use secrecy::{ExposeSecret, SecretString};
use serde::Deserialize;
use tokio::sync::Mutex;
use url::Url;

use super::LDAP;
use crate::dataset::Depositor;
use crate::infra::backoff::briefly;
use crate::infra::setting::{BadSetting, Period};
use crate::infra::tls::TlsSettings;
use crate::infra::{Fault, Severity};
use crate::text::{non_blank, shorten};

const SEVERAL: &str = "matches several entries; narrow ldap.filter or ldap.base_dn";

#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct LdapSettings {
    url: Option<String>,
    starttls: bool,
    bind_dn: Option<String>,
    password: Option<SecretString>,
    base_dn: String,
    filter: String,
    timeout: Period,
    attributes: Attributes,
}

#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
struct Attributes {
    given_name: String,
    initials: String,
    prefix: String,
    surname: String,
    display_name: String,
    organization: String,
    address: String,
    postal_code: String,
    city: String,
    country: String,
    telephone: String,
    email: String,
}

pub struct Directory {
    settings: LdapSettings,
    url: Url,
    tls: Arc<rustls::ClientConfig>,
    connection: Mutex<Option<Ldap>>,
}

impl Directory {
    /// Returns `None` if no directory is configured.
    pub fn new(settings: &LdapSettings, tls: &TlsSettings) -> Result<Option<Self>, BadSetting> {
        let Some(url) = &settings.url else {
            return Ok(None);
        };
        let url = Url::parse(url.trim())
            .ok()
            .filter(|url| ["ldap", "ldaps"].contains(&url.scheme()) && url.has_host());
        let url = url.ok_or_else(|| {
            BadSetting::new(
                "ldap.url",
                "write it as ldap://host:389 or ldaps://host:636",
            )
        })?;
        if !settings.filter.contains("{uid}")
            || ldap3::parse_filter(settings.filter.replace("{uid}", "x")).is_err()
        {
            return Err(BadSetting::new(
                "ldap.filter",
                "give an LDAP filter with {uid} in it, such as (uid={uid})",
            ));
        }
        if settings.bind_dn.is_some() != settings.password.is_some() {
            return Err(BadSetting::new(
                "ldap.password",
                "set it together with ldap.bind_dn, or neither",
            ));
        }
        Ok(Some(Self {
            settings: settings.clone(),
            url,
            tls: Arc::new(tls.client_config(None)?),
            connection: Mutex::default(),
        }))
    }

    pub async fn depositor(&self, uid: &str) -> Result<Depositor, Fault> {
        let names = &self.settings.attributes;
        let wanted = [
            &names.given_name,
            &names.initials,
            &names.prefix,
            &names.surname,
            &names.display_name,
            &names.organization,
            &names.address,
            &names.postal_code,
            &names.city,
            &names.country,
            &names.telephone,
            &names.email,
        ];
        let wanted: Vec<&str> = wanted
            .into_iter()
            .filter_map(|name| non_blank(name))
            .collect();
        let filter = self
            .settings
            .filter
            .replace("{uid}", &ldap3::ldap_escape(uid));
        let mut entries = briefly(|| self.search(Scope::Subtree, &filter, &wanted)).await?;

        let about = |severity, problem| {
            LDAP.fault(
                severity,
                format!("the depositor `{}` {problem}", shorten(uid, 80)),
            )
        };
        let entry = entries
            .pop()
            .ok_or_else(|| about(Severity::NotFound, "is not in the directory"))?;
        if !entries.is_empty() {
            return Err(about(Severity::Permanent, SEVERAL));
        }
        let first = |wanted: &str| {
            let (_, values) = entry
                .attrs
                .iter()
                .find(|(name, _)| name.eq_ignore_ascii_case(wanted))?;
            values
                .iter()
                .find_map(|value| non_blank(value))
                .map(str::to_owned)
        };
        let surname = first(&names.surname);
        Ok(Depositor {
            name: first(&names.display_name).filter(|_| surname.is_none()),
            given_name: first(&names.given_name),
            initials: first(&names.initials),
            prefix: first(&names.prefix),
            surname,
            organization: first(&names.organization),
            address: first(&names.address).map(|address| postal_lines(&address)),
            postal_code: first(&names.postal_code),
            city: first(&names.city),
            country: first(&names.country),
            telephone: first(&names.telephone),
            email: first(&names.email),
            ..Depositor::default()
        })
    }

    pub async fn probe(&self) -> Result<(), Fault> {
        // `1.1` asks for no attributes.
        briefly(|| self.search(Scope::Base, "(objectClass=*)", &["1.1"]))
            .await
            .map(drop)
    }

    /// After a failure the connection is dropped, so the next search opens a new one.
    async fn search(
        &self,
        scope: Scope,
        filter: &str,
        attributes: &[&str],
    ) -> Result<Vec<SearchEntry>, Fault> {
        const SIZE_LIMIT_EXCEEDED: u32 = 4;
        const NO_SUCH_OBJECT: u32 = 32;
        let mut kept = self.connection.lock().await;
        let mut ldap = match kept.take() {
            Some(ldap) => ldap,
            None => self
                .connect()
                .await
                .map_err(|error| LDAP.unavailable(error))?,
        };
        let searched = ldap
            .with_timeout(self.settings.timeout.0)
            .search(&self.settings.base_dn, scope, filter, attributes)
            .await;
        let SearchResult(entries, result) = searched.map_err(|error| LDAP.unavailable(error))?;
        match result.rc {
            0 => *kept = Some(ldap),
            SIZE_LIMIT_EXCEEDED => {
                return Err(LDAP.fault(Severity::Permanent, format!("the depositor {SEVERAL}")));
            }
            NO_SUCH_OBJECT => {
                return Err(LDAP.unavailable("it has no entry ldap.base_dn, or hides it"));
            }
            _ => return Err(LDAP.unavailable(result)),
        }
        Ok(entries
            .into_iter()
            .filter(|entry| !entry.is_ref())
            .map(SearchEntry::construct)
            .collect())
    }

    async fn connect(&self) -> Result<Ldap, LdapError> {
        let LdapSettings {
            timeout: Period(timeout),
            starttls,
            bind_dn,
            password,
            ..
        } = &self.settings;
        let options = LdapConnSettings::new()
            .set_conn_timeout(*timeout)
            .set_starttls(*starttls)
            .set_config(self.tls.clone());
        let (connection, mut ldap) =
            LdapConnAsync::from_url_with_settings(options, &self.url).await?;
        tokio::spawn(connection.drive());
        if let (Some(name), Some(password)) = (bind_dn, password) {
            ldap.with_timeout(*timeout)
                .simple_bind(name, password.expose_secret())
                .await?
                .success()?;
        }
        Ok(ldap)
    }
}

/// LDAP writes the lines of a postal address with `$` between them.
fn postal_lines(address: &str) -> String {
    let lines = address.split('$').map(|line| {
        line.trim()
            .replace("\\24", "$")
            .replace("\\5C", "\\")
            .replace("\\5c", "\\")
    });
    lines.collect::<Vec<_>>().join("\n")
}
