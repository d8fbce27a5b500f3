use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Child, Command, Stdio};

use rilldb::json;

use crate::client::Socket;
use crate::heavy;
use crate::support::Served;

struct Process(Child);

impl Drop for Process {
    fn drop(&mut self) {
        _ = self.0.kill();
        _ = self.0.wait();
    }
}

fn command(file: &Path, args: &[&str]) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_rilldb"));
    command.arg("serve").arg(file).args(["--port", "0"]).args(args).env_remove("RILLDB_TOKEN");
    command
}

fn start(command: &mut Command) -> (Process, Served) {
    let (mut process, mut url) =
        (Process(command.stdout(Stdio::piped()).spawn().unwrap()), String::new());
    BufReader::new(process.0.stdout.as_mut().unwrap()).read_line(&mut url).unwrap();
    (process, Served(url.trim().strip_prefix("http://").unwrap().parse().unwrap()))
}

#[cfg(unix)]
#[tokio::test]
async fn it_prints_its_url_and_saves_on_sigterm() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("db.json");
    let (mut process, server) = start(&mut command(&file, &[]));
    assert!(server.0.ip().is_loopback());
    let _open_stream = server.listen("/api/notes").await.unwrap();
    assert_eq!(server.send("POST /api/notes", json!({"text": "kept"})).await.status, 201);

    let kill = format!("kill -TERM {}", process.0.id());
    assert!(Command::new("sh").args(["-c", &kill]).status().unwrap().success());
    assert!(process.0.wait().unwrap().success());
    assert!(std::fs::read_to_string(&file).unwrap().contains("kept"));
}

#[tokio::test]
async fn its_flags_and_the_token_variable_take_effect() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("db.json");
    std::fs::write(&file, r#"{"notes": []}"#).unwrap();
    let flags =
        ["--read-only", "--allow-host", "db.example", "--allow-origin", "http://app.example"];
    let (_process, server) = start(command(&file, &flags).env("RILLDB_TOKEN", "t"));
    assert_eq!(server.get("/api", &[]).await.status, 401);
    let headers =
        [("authorization", "Bearer t"), ("host", "db.example"), ("origin", "http://app.example")];
    assert_eq!(server.with("GET /status", &headers, "").await.json()["title"], "db.json");
    server.with("POST /api/notes", &headers, "{}").await.assert_error(403, "read-only");
}

#[test]
fn an_open_address_without_a_token_is_bad_usage() {
    let folder = tempfile::tempdir().unwrap();
    let output = command(&folder.path().join("db.json"), &["--host", "0.0.0.0"]).output().unwrap();
    assert_eq!(output.status.code(), Some(2));
    assert!(String::from_utf8_lossy(&output.stderr).contains("RILLDB_TOKEN"));
}

#[tokio::test]
async fn local_files_can_be_allowed_and_a_refused_origin_is_printed() {
    let folder = tempfile::tempdir().unwrap();
    let mut command = command(&folder.path().join("db.json"), &["--allow-origin", "null"]);
    let (mut process, server) = start(command.stderr(Stdio::piped()));
    for (origin, status) in [("null", 200), ("file://", 200), ("http://other.example", 403)] {
        assert_eq!(server.with("GET /api", &[("origin", origin)], "").await.status, status);
    }
    process.0.kill().unwrap();
    let log = std::io::read_to_string(process.0.stderr.take().unwrap()).unwrap();
    assert!(log.contains("the origin `http://other.example` is not allowed"), "{log}");
}

#[tokio::test]
async fn the_time_limit_of_a_query_is_a_flag() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("db.json");
    std::fs::write(&file, json!({"rows": Vec::from_iter(heavy::rows(1000))}).to_string()).unwrap();
    let (_process, server) = start(&mut command(&file, &["--max-query-time", "7"]));
    let reply = server.get("/api/rows", &[("filter", &heavy::filter().to_string())]).await;
    reply.assert_error(413, "7ms");
}

#[tokio::test]
async fn the_bytes_that_a_query_may_build_are_a_flag() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("db.json");
    std::fs::write(&file, json!({"rows": [{"id": 1, "t": "x".repeat(50_000)}]}).to_string())
        .unwrap();
    let (_process, server) = start(&mut command(&file, &["--max-query-bytes", "200000"]));
    let copies =
        |count| rilldb::Value::from_iter((0..count).map(|n| (format!("a{n}"), "$t"))).to_string();
    assert_eq!(server.get("/api/rows", &[("project", &copies(2))]).await.status, 200);
    server.get("/api/rows", &[("project", &copies(30))]).await.assert_error(413, "bytes");
}

#[tokio::test]
async fn dashboards_are_saved_beside_the_data_and_never_in_it() {
    let cases = [
        ("log.jsonl", "log.jsonl", "log.dashboards.json"),
        ("data", "data/log.jsonl", "data.dashboards.json"),
    ];
    for (served, data, saved) in cases {
        let folder = tempfile::tempdir().unwrap();
        let path = |name: &str| folder.path().join(name);
        std::fs::create_dir(path("data")).unwrap();
        std::fs::write(path(data), "{\"n\": 1}\n").unwrap();
        let (_process, server) = start(&mut command(&path(served), &[]));
        assert!(!path(saved).exists());

        let mut socket = Socket::connect(server.0, "/dashboard/saved/ws", &[]).await.unwrap();
        let body = json!({"name": "Wall"});
        socket
            .ask(json!({"ref": 1, "op": "insert", "collection": "dashboards", "body": body}))
            .await;
        socket.ask(json!({"ref": 2, "op": "save"})).await;
        let text = std::fs::read_to_string(path(saved)).unwrap();
        assert_eq!(text.parse::<rilldb::Document>().unwrap(), json!({"dashboards": [body]}));
        assert_eq!(std::fs::read_to_string(path(data)).unwrap(), "{\"n\": 1}\n");
        assert_eq!(server.get("/api", &[]).await.json(), json!(["log"]));

        let output = command(&path(served), &["--dashboards"]).arg(path(data)).output().unwrap();
        assert_eq!(output.status.code(), Some(2));
        assert!(String::from_utf8_lossy(&output.stderr).contains("in the database itself"));
    }
}

#[tokio::test]
async fn a_broken_file_of_dashboards_does_not_keep_the_data_from_being_served() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("db.dashboards.json"), "{\n oops").unwrap();
    let mut command = command(&folder.path().join("db.json"), &[]);
    let (mut process, server) = start(command.stderr(Stdio::piped()));
    assert_eq!(server.get("/status", &[]).await.json()["savesDashboards"], false);
    process.0.kill().unwrap();
    let log = std::io::read_to_string(process.0.stderr.take().unwrap()).unwrap();
    assert!(log.contains("db.dashboards.json:2:"), "{log}");
}
