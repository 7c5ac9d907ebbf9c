//! Where a Postgres is, written as libpq and the providers write it, and connecting to it.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use futures_util::future::BoxFuture;
use percent_encoding::percent_decode_str;
use regex::Regex;
use secrecy::{ExposeSecret, SecretString};
use tokio::task::JoinHandle;
use tokio_postgres::config::{Host, LoadBalanceHosts, SslMode};
use tokio_postgres::{Client, Config};
use tokio_postgres_rustls::MakeRustlsConnect;

use crate::infra::describe;
use crate::infra::setting::BadSetting;
use crate::infra::tls::TlsSettings;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
const SILENCE: Duration = Duration::from_secs(30);
const FORM: &str = "write it as postgres://user:password@host:5432/database?sslmode=require";

#[derive(Clone)]
pub struct Address {
    /// The connection settings, one set for each host.
    hosts: Arc<[Config]>,
    /// The host that answered last. It is tried first.
    preferred: Arc<AtomicUsize>,
    timeout: Duration,
    pub(super) tls: MakeRustlsConnect,
}

impl Address {
    /// `key` names the setting, for errors.
    pub fn new(key: &str, url: &SecretString, tls: &TlsSettings) -> Result<Self, BadSetting> {
        let (config, authority) =
            parse(url.expose_secret().trim()).map_err(|problem| BadSetting::new(key, problem))?;
        let hosts = each_host(&config);
        if hosts.is_empty() {
            return Err(BadSetting::new(key, format!("it names no host; {FORM}")));
        }
        let first = match config.get_load_balance_hosts() {
            LoadBalanceHosts::Random => uuid::Uuid::new_v4().as_bytes()[0].into(),
            _ => 0,
        };
        Ok(Self {
            hosts: hosts.into(),
            preferred: Arc::new(AtomicUsize::new(first)),
            timeout: config
                .get_connect_timeout()
                .copied()
                .unwrap_or(CONNECT_TIMEOUT),
            tls: MakeRustlsConnect::new(
                tls.client_config(authority.as_deref().map(|path| (key, path.as_ref())))?,
            ),
        })
    }

    /// How long trying every host may take.
    pub(super) fn deadline(&self) -> Duration {
        self.timeout * self.hosts.len() as u32
    }

    /// Opens a connection that belongs to no pool.
    pub async fn connect(&self) -> Result<Client, String> {
        match tokio::time::timeout(self.deadline(), self.try_each_host()).await {
            Ok(connected) => connected
                .map(|(client, _)| client)
                .map_err(|error| describe(&error)),
            Err(_) => Err(format!("no answer in {:?}", self.deadline())),
        }
    }

    /// A host that drops packets, or accepts and then says nothing, gets only its own share of the
    /// time. The caller's deadline ends the wait for the last one.
    async fn try_each_host(&self) -> Result<(Client, JoinHandle<()>), tokio_postgres::Error> {
        let (count, first) = (self.hosts.len(), self.preferred.load(Ordering::Relaxed));
        let connect = async |n: usize| {
            let (client, connection) = self.hosts[n % count].connect(self.tls.clone()).await?;
            self.preferred.store(n % count, Ordering::Relaxed);
            // Whoever uses the client gets the error.
            Ok((client, tokio::spawn(async { drop(connection.await) })))
        };
        for n in first..first + count - 1 {
            if let Ok(Ok(connected)) = tokio::time::timeout(self.timeout, connect(n)).await {
                return Ok(connected);
            }
        }
        connect(first + count - 1).await
    }
}

impl deadpool_postgres::Connect for Address {
    fn connect(
        &self,
        _: &Config,
    ) -> BoxFuture<'_, Result<(Client, JoinHandle<()>), tokio_postgres::Error>> {
        Box::pin(self.try_each_host())
    }
}

/// The settings, and the file that `sslrootcert` names. No error quotes a value, which may be a
/// part of a password.
fn parse(text: &str) -> Result<(Config, Option<String>), String> {
    static KEYWORD: LazyLock<Regex> =
        LazyLock::new(|| Regex::new(r"(\w+)\s*=\s*('(?:[^'\\]|\\.)*'|\S*)").expect("it is valid"));
    let text = text.strip_prefix("jdbc:").unwrap_or(text);
    let is_url = text.starts_with("postgres://") || text.starts_with("postgresql://");
    // A password may have a question mark in it.
    let is_in_query = |at: &usize| {
        text[..*at]
            .split_once('?')
            .is_some_and(|(base, _)| base.matches('/').count() > 2)
    };
    let after_password = text.find('@').filter(|at| !is_in_query(at)).unwrap_or(0);
    let (base, pairs): (_, Vec<_>) = match text[after_password..]
        .find('?')
        .map(|at| text.split_at(after_password + at))
    {
        Some((base, query)) if is_url => (
            base,
            query[1..]
                .split('&')
                .filter(|pair| !pair.is_empty())
                .map(|pair| pair.split_once('=').unwrap_or((pair, "")))
                .collect(),
        ),
        _ if is_url => (text, Vec::new()),
        _ => (
            "",
            KEYWORD
                .captures_iter(text)
                .map(|pair| pair.extract().1.into())
                .collect(),
        ),
    };
    let (mut kept, mut authority) = (Vec::new(), None);
    for (name, value) in pairs {
        let plain = value.trim_matches('\'');
        let (name, value) = match (name, plain) {
            ("sslrootcert", "system") => ("sslmode", "require"),
            ("sslrootcert", path) => {
                authority = Some(if is_url {
                    percent_decode_str(path).decode_utf8_lossy().into()
                } else {
                    path.into()
                });
                continue;
            }
            // rustls always verifies, so libpq's stricter modes are all `require` here.
            ("sslmode", "verify-full" | "verify-ca") | ("ssl", "true") => ("sslmode", "require"),
            ("sslmode", "allow") => (name, "prefer"),
            ("target_session_attrs", "primary") => (name, "read-write"),
            ("target_session_attrs", "standby") => (name, "read-only"),
            ("target_session_attrs", "prefer-standby") => (name, "any"),
            ("keepalives_count", _) => ("keepalives_retries", value),
            ("fallback_application_name", _)
            | ("gssencmode", "disable" | "prefer")
            | ("client_encoding", "UTF8" | "utf8")
            | ("sslsni", "1") => continue,
            _ => (name, value),
        };
        let alone = if is_url {
            format!("postgres://host?{name}={value}")
        } else {
            format!("{name}={value}")
        };
        // Anything else may be the tail of a password whose `?` was not escaped.
        if !name
            .bytes()
            .all(|byte| byte.is_ascii_lowercase() || byte == b'_')
        {
            return Err(FORM.into());
        }
        if alone.parse::<Config>().is_err() {
            let name = crate::text::shorten(name, 40);
            return Err(format!(
                "the parameter `{name}`, or its value, is not supported; remove or correct it"
            ));
        }
        kept.push(format!("{name}={value}"));
    }
    let whole = if is_url {
        format!("{base}?{}", kept.join("&"))
    } else {
        kept.join(" ")
    };
    let mut config: Config = whole.trim_end_matches('?').parse().map_err(|_| FORM)?;
    let gives = |name: &str| kept.iter().any(|pair| pair.starts_with(name));
    if !gives("keepalives_idle=") {
        config.keepalives_idle(SILENCE);
    }
    if config.get_tcp_user_timeout().is_none() {
        config.tcp_user_timeout(SILENCE);
    }
    Ok((config, authority))
}

/// The driver cannot be told to leave a host out, so each gets settings of its own.
fn each_host(all: &Config) -> Vec<Config> {
    let (hosts, addresses, ports) = (all.get_hosts(), all.get_hostaddrs(), all.get_ports());
    let one = |n: usize| {
        let mut config = Config::new();
        match hosts.get(n) {
            Some(Host::Tcp(name)) => config.host(name),
            Some(Host::Unix(path)) => config.host_path(path),
            None => &mut config,
        };
        macro_rules! copy {
            ($($set:ident = $value:expr;)+) => { $(if let Some(value) = $value { config.$set(value); })+ };
        }
        copy! {
            hostaddr = addresses.get(n).copied();
            port = ports.get(n).or(ports.first()).copied();
            user = all.get_user();
            password = all.get_password();
            dbname = all.get_dbname();
            options = all.get_options();
            tcp_user_timeout = all.get_tcp_user_timeout().copied();
            keepalives_interval = all.get_keepalives_interval();
            keepalives_retries = all.get_keepalives_retries();
        }
        // A distribution's local server has a certificate that nobody can verify.
        let is_local = hosts.get(n).is_some_and(|host| match host {
            Host::Tcp(name) => ["localhost", "127.0.0.1", "::1"].contains(&name.as_str()),
            Host::Unix(_) => true,
        });
        let is_plain = is_local && all.get_ssl_mode() == SslMode::Prefer;
        config
            .ssl_mode(if is_plain {
                SslMode::Disable
            } else {
                all.get_ssl_mode()
            })
            .ssl_negotiation(all.get_ssl_negotiation())
            .channel_binding(all.get_channel_binding())
            .target_session_attrs(all.get_target_session_attrs())
            .keepalives(all.get_keepalives())
            .keepalives_idle(all.get_keepalives_idle())
            .application_name(all.get_application_name().unwrap_or("rightsd"));
        config
    };
    (0..hosts.len().max(addresses.len())).map(one).collect()
}

#[cfg(test)]
mod tests {
    use tokio_postgres::config::TargetSessionAttrs;

    use super::*;

    #[test]
    fn libpqs_parameters_are_read_in_both_of_its_forms() {
        for text in [
            "postgresql://u:p?w@a:1,b:2/d?sslmode=verify-full&sslrootcert=%2Fca.pem&\
             connect_timeout=9&target_session_attrs=primary&keepalives_count=4&\
             tcp_user_timeout=8000",
            "user=u password='p?w' host=a,b port=1,2 dbname=d sslmode=verify-ca \
             sslrootcert='/ca.pem' connect_timeout=9 target_session_attrs = primary \
             keepalives_count=4 tcp_user_timeout=8000",
        ] {
            let (config, authority) = parse(text).unwrap();
            assert_eq!(
                (authority.as_deref(), config.get_connect_timeout()),
                (Some("/ca.pem"), Some(&Duration::from_secs(9)))
            );
            let [_, second] = &each_host(&config)[..] else {
                panic!("not two hosts")
            };
            assert_eq!(
                (second.get_ports(), second.get_password()),
                (&[2][..], Some(&b"p?w"[..]))
            );
            assert_eq!(
                (second.get_ssl_mode(), second.get_target_session_attrs()),
                (SslMode::Require, TargetSessionAttrs::ReadWrite)
            );
            assert_eq!(
                (
                    second.get_keepalives_retries(),
                    second.get_tcp_user_timeout()
                ),
                (Some(4), Some(&Duration::from_secs(8)))
            );
        }
    }

    #[test]
    fn a_parameter_that_is_refused_is_named_and_its_value_is_not() {
        for (text, name) in [
            ("postgres://h/d?sslkey=hunter2", "`sslkey`"),
            ("host=h connect_timeout=hunter2", "`connect_timeout`"),
            ("postgres://u:a/b?hunter2@h/d", "write it as"),
        ] {
            let problem = parse(text).unwrap_err();
            assert!(
                problem.contains(name) && !problem.contains("hunter2"),
                "{problem}"
            );
        }
    }
}
