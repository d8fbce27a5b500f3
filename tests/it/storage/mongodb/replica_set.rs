//! Servers on loopback, which last as long as one test.

use std::net::TcpListener;
use std::process::{Child, Command, Stdio};

use mongodb::bson::{Bson, Document, RawDocumentBuf, doc};
use mongodb::{Client, ClientSession};
use tempfile::TempDir;
use tokio::runtime::Runtime;

use crate::storage::wait_until;

pub struct ReplicaSet {
    ports: Vec<u16>,
    members: Vec<Option<Child>>,
    is_standalone: bool,
    folder: TempDir,
    runtime: Runtime,
}

impl ReplicaSet {
    fn launch(size: usize, is_standalone: bool) -> Self {
        let listeners: Vec<_> =
            (0..size).map(|_| TcpListener::bind("127.0.0.1:0").unwrap()).collect();
        let mut set = Self {
            ports: listeners.into_iter().map(|port| port.local_addr().unwrap().port()).collect(),
            members: (0..size).map(|_| None).collect(),
            is_standalone,
            folder: tempfile::tempdir().unwrap(),
            runtime: Runtime::new().unwrap(),
        };
        (0..size).for_each(|member| set.revive(member));
        (0..size).for_each(|member| wait_until(|| set.admin(member, doc! {"ping": 1}).is_some()));
        set
    }

    pub fn standalone() -> Self {
        Self::launch(1, true)
    }

    pub fn start(size: usize) -> Self {
        Self::initiate(&vec![doc! {}; size], size)
    }

    /// A primary, a secondary and an arbiter, in that order.
    pub fn with_arbiter() -> Self {
        Self::initiate(&[doc! {}, doc! {"priority": 0}, doc! {"arbiterOnly": true}], 2)
    }

    fn initiate(roles: &[Document], with_data: usize) -> Self {
        let set = Self::launch(roles.len(), false);
        let members = roles.iter().enumerate().map(|(at, role)| {
            let mut member = doc! {"_id": at as i32, "host": set.host(at)};
            member.extend(role.clone());
            member
        });
        let settings = doc! {"electionTimeoutMillis": 2000, "heartbeatIntervalMillis": 300};
        let config = doc! {"_id": "test", "members": Vec::from_iter(members), "settings": settings};
        set.admin(0, doc! {"replSetInitiate": config}).unwrap();
        set.command(
            doc! {"insert": "ready", "documents": [{}], "writeConcern": {"w": with_data as i32}},
        );
        set.command(doc! {"drop": "ready"});
        set
    }

    fn host(&self, member: usize) -> String {
        format!("127.0.0.1:{}", self.ports[member])
    }

    pub fn url(&self) -> String {
        let hosts: Vec<_> = (0..self.ports.len()).map(|member| self.host(member)).collect();
        format!("mongodb://{}/app", hosts.join(","))
    }

    pub fn revive(&mut self, member: usize) {
        let data = self.folder.path().join(member.to_string());
        std::fs::create_dir_all(&data).unwrap();
        let mut mongod =
            Command::new(std::env::var_os("RILLDB_MONGOD").expect("RILLDB_MONGOD is not set"));
        mongod.args(["--bind_ip", "127.0.0.1", "--nounixsocket", "--enableFreeMonitoring", "off"]);
        mongod.args(["--wiredTigerCacheSizeGB", "1", "--setParameter", "enableTestCommands=1"]);
        mongod.args(["--port", &self.ports[member].to_string()]).arg("--dbpath").arg(data);
        if !self.is_standalone {
            mongod.args(["--replSet", "test", "--oplogSize", "128"]);
        }
        self.members[member] = Some(mongod.stdout(Stdio::null()).spawn().unwrap());
    }

    /// As a crash would.
    pub fn kill(&mut self, member: usize) {
        if let Some(mut child) = self.members[member].take() {
            let _ = child.kill();
            let _ = child.wait();
        }
    }

    pub fn primary(&self) -> usize {
        let is_primary = |member: &usize| {
            self.admin(*member, doc! {"hello": 1})
                .is_some_and(|hello| hello.get_bool("isWritablePrimary").unwrap())
        };
        (0..self.ports.len()).find(is_primary).unwrap()
    }

    fn run(&self, url: &str, db: &str, command: Document) -> mongodb::error::Result<Document> {
        self.runtime.block_on(async {
            Client::with_uri_str(url).await?.database(db).run_command(command).await
        })
    }

    pub fn admin(&self, member: usize, command: Document) -> Option<Document> {
        let options = "directConnection=true&serverSelectionTimeoutMS=1000";
        self.run(&format!("mongodb://{}/?{options}", self.host(member)), "admin", command).ok()
    }

    /// As another client.
    pub fn command(&self, command: Document) -> Document {
        self.run(&format!("{}?heartbeatFrequencyMS=500", self.url()), "app", command).unwrap()
    }

    /// As another client, whose every `~~` is two bytes that are not UTF-8.
    pub fn garbled_command(&self, command: Document) {
        let mut bytes = command.to_vec().unwrap();
        while let Some(at) = bytes.windows(2).position(|pair| pair == b"~~") {
            bytes[at..at + 2].fill(0xff);
        }
        let command = RawDocumentBuf::from_bytes(bytes).unwrap();
        let reply = self.runtime.block_on(async {
            let client = Client::with_uri_str(self.url()).await.unwrap();
            client.database("app").run_raw_command(command).await.unwrap()
        });
        assert!(!reply.contains_key("writeErrors"), "{reply}");
    }

    /// As a client that stops halfway through a transaction, for as long as the result is kept.
    pub fn leave_open(&self, command: Document) -> ClientSession {
        self.runtime.block_on(async {
            let client = Client::with_uri_str(self.url()).await.unwrap();
            let mut session = client.start_session().await.unwrap();
            session.start_transaction().await.unwrap();
            client.database("app").run_command(command).session(&mut session).await.unwrap();
            session
        })
    }

    pub fn collections(&self) -> Vec<String> {
        let reply = self.command(doc! {"listCollections": 1, "nameOnly": true});
        let listed = reply.get_document("cursor").unwrap().get_array("firstBatch").unwrap();
        let name = |entry: &Bson| entry.as_document().unwrap().get_str("name").unwrap().to_owned();
        let mut names: Vec<_> = listed.iter().map(name).collect();
        names.sort_unstable();
        names
    }

    pub fn stored(&self, collection: &str) -> Vec<Document> {
        let reply =
            self.command(doc! {"find": collection, "sort": {"_id": 1}, "batchSize": 100_000});
        let docs = reply.get_document("cursor").unwrap().get_array("firstBatch").unwrap();
        docs.iter().map(|doc| doc.as_document().unwrap().clone()).collect()
    }

    /// Makes the first member fail rilldb's next few commands of these kinds.
    pub fn fail(&self, times: i32, commands: &[&str], mut how: Document) {
        how.extend(doc! {"failCommands": commands, "appName": "rilldb"});
        self.admin(
            0,
            doc! {"configureFailPoint": "failCommand", "mode": {"times": times}, "data": how},
        )
        .unwrap();
    }

    /// Waits until this many commands in all have been failed or held up.
    pub fn wait_for_failures(&self, count: i32) {
        let wait =
            doc! {"waitForFailPoint": "failCommand", "timesEntered": count, "maxTimeMS": 60_000};
        self.admin(0, wait).unwrap();
    }
}

impl Drop for ReplicaSet {
    fn drop(&mut self) {
        (0..self.members.len()).for_each(|member| self.kill(member));
    }
}
