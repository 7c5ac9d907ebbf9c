//! The addresses of the broker's nodes.

use std::sync::LazyLock;
use std::time::Duration;

use lapin::Connection;
use lapin::uri::AMQPUri;
use regex::Regex;
use tokio_util::sync::CancellationToken;

use super::transport;
use crate::infra::health::within;
use crate::infra::setting::BadSetting;
use crate::infra::{Dependency, Fault};

/// With the broker's own 60 seconds, the messages that a silent connection holds would come back
/// only after two minutes.
const HEARTBEAT_SECONDS: u16 = 15;

const PATIENCE_WITH_ONE: Duration = Duration::from_secs(12);
const PATIENCE_WITH_SEVERAL: Duration = Duration::from_secs(4);

pub struct Nodes {
    addresses: Vec<AMQPUri>,
    private_authorities: Option<String>,
}

impl Nodes {
    pub fn new(urls: &str, private_authorities: Option<String>) -> Result<Self, BadSetting> {
        let bad = || {
            BadSetting::new(
                "amqp.url",
                "write it as amqp://user:password@host:5672/vhost, or with amqps://; put commas \
                 between several hosts or URLs",
            )
        };
        let addresses = parse(urls.trim()).ok_or_else(bad)?;
        Ok(Self {
            addresses,
            private_authorities,
        })
    }

    pub fn count(&self) -> usize {
        self.addresses.len()
    }

    /// Connects to the node with this number, modulo their count. Cancelling `lost` closes it.
    pub async fn connect(
        &self,
        node: usize,
        purpose: &str,
        lost: CancellationToken,
        allowance: Option<transport::Allowance>,
    ) -> Result<Connection, Fault> {
        let patience = match self.count() {
            1 => PATIENCE_WITH_ONE,
            _ => PATIENCE_WITH_SEVERAL,
        };
        let (address, name) = (
            self.addresses[node % self.count()].clone(),
            format!("rightsd {purpose}"),
        );
        let authorities = self.private_authorities.clone();
        let connecting = transport::connect(address, &name, authorities, lost, allowance);
        within(patience, Dependency::BROKER, async {
            Ok(connecting.await?)
        })
        .await
    }
}

/// Reads whole URLs one after another, and URLs with several hosts.
fn parse(text: &str) -> Option<Vec<AMQPUri>> {
    static NEXT_URL: LazyLock<Regex> =
        LazyLock::new(|| Regex::new(r"(?i)[\s,]+(amqps?://)").expect("it is valid"));
    static HOSTS: LazyLock<Regex> =
        LazyLock::new(|| Regex::new(r"^(\w+://(?:[^/?]*@)?)([^/?]*)(.*)$").expect("it is valid"));
    let mut addresses = Vec::new();
    for url in NEXT_URL.replace_all(text, "\n$1").lines() {
        let (_, [start, hosts, end]) = HOSTS.captures(url)?.extract();
        for host in hosts.split(',') {
            // What ends in a colon is the scheme of some other URL.
            if hosts.contains(',') && (host.trim().is_empty() || host.ends_with(':')) {
                return None;
            }
            let mut uri: AMQPUri = format!("{start}{}{end}", host.trim()).parse().ok()?;
            // To lapin a last slash names the empty virtual host. Other clients take the default.
            if uri.vhost.is_empty() {
                uri.vhost = "/".into();
            }
            uri.query.heartbeat.get_or_insert(HEARTBEAT_SECONDS);
            addresses.push(uri);
        }
    }
    Some(addresses).filter(|addresses| !addresses.is_empty())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn several_addresses_are_read_in_each_spelling() {
        for text in [
            "amqp://u:p,w@a:1,b:2/v",
            "amqp://u:p,w@a:1/v,amqp://u:p,w@b:2/v",
            "amqp://u:p,w@a:1/v, \r\n amqp://u:p,w@b:2/v",
        ] {
            let read = |uri: &AMQPUri| {
                let at = &uri.authority;
                format!(
                    "{} {}:{} {}",
                    at.userinfo.password, at.host, at.port, uri.vhost
                )
            };
            let addresses: Vec<_> = parse(text).unwrap().iter().map(read).collect();
            assert_eq!(addresses, ["p,w a:1 v", "p,w b:2 v"], "{text}");
        }
        for text in ["", "a:1,b:2", "amqp://a,/v", "amqp://a,http://b"] {
            assert!(parse(text).is_none(), "{text}");
        }
    }
}
