//! `rilldb changes --post`

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use hmac::{Hmac, KeyInit, Mac};
use rilldb::json;

use super::receiver::Service;
use super::{ONCE, waiting};
use crate::support::Ran;

const SECRET: &str = "RILLDB_WEBHOOK_SECRET";

#[test]
fn a_post_is_signed_when_there_is_a_secret() {
    let (folder, service) = (waiting(&[4]), Service::http(|_| Some("204 No Content")));
    let line = format!("{ONCE} --post http://u:p%40w@{}/hook?key=1", service.address);
    Ran::of(folder.command(&line).env(SECRET, "whsec_not base64"), "").fails(2, &[SECRET]);
    let secret = format!("whsec_{}", STANDARD.encode("a key of 25 bytes, padded"));
    Ran::of(folder.command(&line).env(SECRET, secret), "").ok();
    folder.ok(r#"insert db.json 'to\r\ndo' --doc '{"id": "a\r\nx-evil: 1"}'"#);
    Ran::of(folder.command(&line).env_remove(SECRET), "").ok();

    let [signed, unsigned] = &service.requests()[..] else { panic!("two requests") };
    let header = |name: &str| &signed.headers[name];
    assert_eq!(signed.line, "POST /hook?key=1 HTTP/1.1");
    assert_eq!(*header("authorization"), format!("Basic {}", STANDARD.encode("u:p@w")));
    assert_eq!(header("content-type"), "application/json");
    assert_eq!(signed.event()["id"], *header("webhook-id"));
    let text = format!("{}.{}.{}", header("webhook-id"), header("webhook-timestamp"), signed.body);
    let mac = Hmac::<sha2::Sha256>::new_from_slice(b"a key of 25 bytes, padded").unwrap();
    let expected = STANDARD.encode(mac.chain_update(text).finalize().into_bytes());
    assert_eq!(*header("webhook-signature"), format!("v1,{expected}"));
    assert!(!unsigned.headers.contains_key("webhook-signature"));
    assert!(!format!("{:?}", unsigned.headers).contains("evil"));
}

#[test]
fn a_redirect_an_error_and_silence_are_failures() {
    let answers = [Some("307 Moved\r\nlocation: /other"), Some("503 Busy"), None, Some("200 OK")];
    let (folder, service) = (waiting(&[4]), Service::http(move |count| answers[count]));
    let line = format!("{ONCE} --post http://{}/t0ken", service.address);
    folder.run(&line).fails(1, &["307", "redirects are not followed"]);
    let ran = folder.run(&line);
    ran.fails(1, &["503"]);
    assert!(!ran.err.contains("t0ken"));
    folder.run(&format!("{line} --timeout 1000")).fails(1, &["timeout"]);
    folder.ok(&line);
    let requests = service.requests();
    assert_eq!(requests.len(), 4);
    assert!(requests.iter().all(|it| it.body == requests[0].body && it.line.contains("/t0ken")));
    folder.run(&format!("{ONCE} --post ftp://127.0.0.1/")).fails(2, &["http:// or https://"]);
}

#[cfg(unix)]
#[test]
fn a_receiver_that_keeps_failing_is_reported_once() {
    let answer = |count| Some(if count < 4 || count == 5 { "500 Oops" } else { "200 OK" });
    let (folder, service) = (waiting(&[4, 5]), Service::http(answer));
    let line = format!("changes db.json --name mailer --post http://{}", service.address);
    let mut child = folder.command(&line).spawn().unwrap();
    crate::support::wait_until(|| service.requests().len() == 7);
    child.kill().unwrap();
    let err = String::from_utf8(child.wait_with_output().unwrap().stderr).unwrap();
    assert_eq!(err.matches("500 Internal").count(), 1, "{err}");
    let ids: Vec<_> =
        service.requests().iter().map(|it| it.event()["after"]["id"].clone()).collect();
    assert_eq!(ids, [4, 4, 4, 4, 4, 5, 5]);
}

#[test]
fn a_receiver_may_ask_for_a_longer_pause() {
    let answer = |count| Some(if count == 0 { "429 Slow\r\nretry-after: 2" } else { "200 OK" });
    let (folder, service) = (waiting(&[4]), Service::http(answer));
    let line = format!("changes db.json --name mailer --post http://{}", service.address);
    folder.start(&line).wait_for_notice("was taken at attempt 2");
    let time =
        |at: usize| service.requests()[at].headers["webhook-timestamp"].parse::<u64>().unwrap();
    assert!(time(1) >= time(0) + 2);
}

#[test]
fn https_needs_a_certificate_that_is_trusted() {
    let (folder, service) = (waiting(&[4]), Service::https());
    folder.write("ca.pem", include_str!("../../fixtures/tls/ca.pem"));
    let line = format!("{ONCE} --post https://{}/", service.address);
    Ran::of(folder.command(&line).env_remove("SSL_CERT_FILE"), "").fails(1, &["UnknownIssuer"]);
    folder.run(&format!("{line} --ca-file db.json")).fails(1, &["db.json", "certificates"]);
    folder.ok(&format!("{line} --ca-file ca.pem"));
    folder.ok(r#"insert db.json todos --doc '{"id": 5}'"#);
    Ran::of(folder.command(&line).env("SSL_CERT_FILE", "ca.pem"), "").ok();
    let afters: Vec<_> = service.requests().iter().map(|it| it.event()["after"].clone()).collect();
    assert_eq!(afters, [json!({"id": 4}), json!({"id": 5})]);
}

#[cfg(unix)]
#[test]
fn the_manuals_recipe_calls_the_service_when_an_order_is_paid() {
    let manual = include_str!("../../../docs/hooks.md");
    let recipe = manual.split("```sh\n").nth(1).unwrap().split("```").next().unwrap();
    let (folder, service) = (waiting(&[]), Service::http(|_| Some("200 OK")));
    let program = std::path::Path::new(env!("CARGO_BIN_EXE_rilldb"));
    let path =
        format!("{}:{}", program.parent().unwrap().display(), std::env::var("PATH").unwrap());
    let script = recipe.replace("localhost:8080", &service.address.to_string());
    let mut shell = std::process::Command::new("sh");
    shell.args(["-ec", &script]).current_dir(folder.path("")).env("PATH", path);
    let ran = shell.env_remove("RILLDB_PASSPHRASE").output().unwrap();
    assert!(ran.status.success(), "{ran:?}");

    let [request] = &service.requests()[..] else { panic!("{:?}", service.requests()) };
    let shown = manual.split("```json\n").nth(1).unwrap().split("```").next().unwrap();
    assert_eq!(request.body.split_once(',').unwrap().1, shown.trim().split_once(',').unwrap().1);
    assert!(request.headers["webhook-signature"].starts_with("v1,"));
}
