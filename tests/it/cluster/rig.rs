//! Three RabbitMQ nodes and two Postgres servers, each behind a network that can fail.

use std::os::unix::fs::PermissionsExt;
use std::thread::sleep;
use std::time::Duration;

use fastrand::Rng;

use crate::support::proxy::Proxy;
use crate::support::{Connection, Service, Worker, World, assert_has, wait_until};

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Fault {
    LostQuorum,
    Failover,
    NodeKilled,
    NodeStopped,
    SilentNode,
    HeldConsume,
    SlowNetwork,
    BrokerDropped,
    PostgresDropped,
    WorkerKilled,
}

impl Fault {
    /// With ten or more faults each kind occurs, and the short ones more often.
    pub fn plan(count: usize, rng: &mut Rng) -> Vec<Self> {
        use Fault::*;
        let long = [
            LostQuorum,
            Failover,
            NodeKilled,
            NodeStopped,
            SilentNode,
            HeldConsume,
        ];
        let short = [SlowNetwork, BrokerDropped, PostgresDropped, WorkerKilled];
        let round = long.into_iter().chain(short.into_iter().cycle().take(28));
        let mut plan: Vec<_> = round.cycle().take(count).collect();
        rng.shuffle(&mut plan);
        plan
    }
}

pub struct Rig {
    pub workers: Vec<Worker>,
    /// Its settings are the workers', and go through the proxies.
    pub world: World,
    node_networks: [Proxy; 3],
    postgres_networks: [Proxy; 2],
    pub nodes: [Service; 3],
    postgres: [Service; 2],
    primary: usize,
    _epmd: Service,
}

fn node(number: usize, epmd: &Service) -> Service {
    let root = std::env::var("SOAK_RABBITMQ_ROOT").expect("run this with scripts/soak --cluster");
    let mut node = Service::new("rabbitmq");
    std::fs::write(
        node.folder.join("cluster"),
        format!("node{number} {} {root}\n", epmd.port),
    )
    .unwrap();
    let cookie = node.folder.join(".erlang.cookie");
    std::fs::write(&cookie, format!("cookie{}", epmd.port)).unwrap();
    std::fs::set_permissions(cookie, PermissionsExt::from_mode(0o400)).unwrap();
    node.start();
    if number > 0 {
        for command in [
            &["stop_app"][..],
            &["join_cluster", "node0@localhost"],
            &["start_app"],
        ] {
            node.rabbitmqctl(command);
        }
    }
    node
}

fn hosts(networks: &[Proxy]) -> String {
    let hosts: Vec<_> = networks
        .iter()
        .map(|to| format!("127.0.0.1:{}", to.port))
        .collect();
    hosts.join(",")
}

fn wait_until_synchronous(primary: &Service) {
    let primary = Connection::open(&primary.postgres_url());
    wait_until("the standby", || {
        primary.sql("SELECT sync_state FROM pg_stat_replication") == ["sync"]
    });
}

impl Rig {
    pub fn new() -> Self {
        let epmd = Service::started("epmd");
        let nodes = [0, 1, 2].map(|number| node(number, &epmd));
        assert_has(
            &nodes[2].rabbitmqctl(&["cluster_status"]),
            &["node1@localhost: RabbitMQ 4."],
        );
        let primary = Service::started("postgres");
        let settings = Connection::open(&primary.postgres_url());
        settings.sql("ALTER SYSTEM SET synchronous_standby_names = '*'");
        settings.sql("SELECT pg_reload_conf()");
        let standby = primary.standby();
        wait_until_synchronous(&primary);

        let mut world = World::on(Some(&primary), Some(&nodes[0]));
        let postgres = [primary, standby];
        let node_networks = nodes.each_ref().map(|node| Proxy::to(node.port));
        let postgres_networks = postgres.each_ref().map(|server| Proxy::to(server.port));
        let database = hosts(&postgres_networks);
        world
            .set("amqp.url", format!("amqp://{}", hosts(&node_networks)))
            .set(
                "postgres.url",
                format!("postgres://rightsd@{database}/postgres?target_session_attrs=primary"),
            )
            .set("worker.retry_delays", "200ms,1s,2s,4s,8s");
        Self {
            workers: Vec::new(),
            world,
            node_networks,
            postgres_networks,
            nodes,
            postgres,
            primary: 0,
            _epmd: epmd,
        }
    }

    fn networks(&self) -> impl Iterator<Item = &Proxy> {
        self.node_networks.iter().chain(&self.postgres_networks)
    }

    /// Returns when the services are back.
    pub fn suffer(&mut self, fault: Fault, rng: &mut Rng) {
        let (node, seconds) = (rng.usize(..3), Duration::from_secs);
        match fault {
            Fault::LostQuorum => {
                let lost = [node, (node + 1) % 3];
                lost.iter().for_each(|&node| self.nodes[node].kill());
                let said = std::thread::scope(|scope| {
                    // The nodes stay down for this long, however soon `doctor` ends.
                    scope.spawn(|| sleep(seconds(40)));
                    self.world.cli("doctor --roles authz").fails(1)
                });
                assert_has(&said, &["quorum"]);
                lost.iter().for_each(|&node| self.nodes[node].start());
            }
            Fault::Failover => {
                let [old, new] = self
                    .postgres
                    .get_disjoint_mut([self.primary, 1 - self.primary])
                    .unwrap();
                old.kill();
                Connection::open(&new.postgres_url()).sql("SELECT pg_promote()");
                old.start_as_standby_of(new);
                wait_until_synchronous(new);
                self.world.postgres_url = new.postgres_url();
                self.primary = 1 - self.primary;
            }
            Fault::NodeKilled => {
                self.nodes[node].kill();
                self.nodes[node].start();
            }
            Fault::NodeStopped => {
                self.nodes[node].stop();
                self.nodes[node].start();
            }
            Fault::SilentNode => {
                self.node_networks[node].silence();
                sleep(seconds(20));
            }
            Fault::HeldConsume => {
                for network in &self.node_networks {
                    network.hold_next(crate::services::BASIC_CONSUME);
                    network.cut();
                }
                sleep(seconds(20));
            }
            Fault::SlowNetwork => {
                let delay = Duration::from_millis(rng.u64(50..700));
                self.networks().for_each(|network| network.delay(delay));
                sleep(seconds(2));
            }
            Fault::BrokerDropped => self.node_networks.iter().for_each(Proxy::cut),
            Fault::PostgresDropped => self.postgres_networks.iter().for_each(Proxy::cut),
            Fault::WorkerKilled => {
                self.workers[node % 2].kill();
                self.workers[node % 2] = Worker::start(&self.world, "");
            }
        }
        self.networks().for_each(Proxy::heal);
    }
}
