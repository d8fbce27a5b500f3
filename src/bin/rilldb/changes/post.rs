//! A POST, signed as Standard Webhooks describes.

use std::net::IpAddr;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use base64::Engine;
use base64::engine::general_purpose::{STANDARD, STANDARD_NO_PAD};
use hmac::{Hmac, KeyInit, Mac};
use percent_encoding::percent_decode_str;
use sha2::Sha256;
use ureq::Agent;
use ureq::http::Uri;
use ureq::tls::{PemItem, RootCerts, TlsConfig, parse_pem};

use super::receiver::{Refusal, SECRET_VARIABLE};
use crate::failure::{Failure, Outcome};

/// The most that `Retry-After` makes us wait.
const LONGEST_PAUSE: Duration = Duration::from_secs(300);
/// A longer answer costs its connection.
const MOST_READ: u64 = 64 << 10;

pub struct Webhook {
    agent: Agent,
    url: Uri,
    /// Its host and port. The rest may hold a secret.
    shown: String,
    authorization: Option<String>,
    signer: Option<Hmac<Sha256>>,
}

impl Webhook {
    pub fn new(url: &str, timeout: Duration, ca_file: Option<&Path>) -> Outcome<Self> {
        let is_http = |url: &Uri| matches!(url.scheme_str(), Some("http" | "https"));
        let url = url.parse().ok().filter(|url| is_http(url) && url.host() != Some(""));
        let Some((url, host)) =
            url.and_then(|url: Uri| Some((url.clone(), url.host()?.to_owned())))
        else {
            let message =
                "`--post` takes an http:// or https:// URL, as in https://example.org/hook";
            return Err(Failure::Usage(message.into()));
        };
        let mut config = Agent::config_builder()
            .timeout_global(Some(timeout))
            .max_redirects(0)
            .http_status_as_error(false)
            .user_agent(concat!("rilldb/", env!("CARGO_PKG_VERSION")));
        if url.scheme_str() == Some("https") {
            config = config.tls_config(tls(ca_file)?);
        }
        if is_loopback(&host) {
            // A proxy from the environment would take it for its own.
            config = config.proxy(None);
        }
        let shown = url.port().map_or_else(|| host.clone(), |port| format!("{host}:{port}"));
        let authorization = basic_authorization(&url);
        Ok(Self { agent: config.build().into(), url, authorization, shown, signer: signer()? })
    }

    pub fn post(&self, id: &str, body: &str) -> Result<(), Refusal> {
        let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_secs();
        let mut request = (self.agent.post(&self.url))
            .header("content-type", "application/json")
            .header("webhook-id", id)
            .header("webhook-timestamp", now);
        if let Some(authorization) = &self.authorization {
            request = request.header("authorization", authorization);
        }
        if let Some(signer) = &self.signer {
            request = request.header("webhook-signature", signature(signer, id, now, body));
        }
        let sent = request.send(body);
        let mut response = sent.map_err(|error| match error {
            ureq::Error::Timeout(_) => format!("{} did not answer within `--timeout`", self.shown),
            error => format!("cannot post to {}: {error}", self.shown),
        })?;
        // Reading it frees the connection for the next event. The status alone decides.
        let _ = response.body_mut().with_config().limit(MOST_READ).read_to_vec();
        let status = response.status();
        if status.is_success() {
            return Ok(());
        }
        let remark = if status.is_redirection() { ", and redirects are not followed" } else { "" };
        let asked = response.headers().get("retry-after");
        let seconds = asked.and_then(|value| value.to_str().ok()?.trim().parse().ok());
        Err(Refusal {
            reason: format!("{} answered {status}{remark}", self.shown),
            pause: Duration::from_secs(seconds.unwrap_or(0)).min(LONGEST_PAUSE),
        })
    }
}

/// For the URL's user and password, which the client would send still percent-encoded.
fn basic_authorization(url: &Uri) -> Option<String> {
    let (given, _) = url.authority()?.as_str().rsplit_once('@')?;
    let mut plain: Vec<u8> = percent_decode_str(given).collect();
    if !given.contains(':') {
        plain.push(b':');
    }
    Some(format!("Basic {}", STANDARD.encode(plain)))
}

fn is_loopback(host: &str) -> bool {
    let address = host.trim_matches(['[', ']']).parse::<IpAddr>();
    host.eq_ignore_ascii_case("localhost") || address.is_ok_and(|address| address.is_loopback())
}

#[allow(deprecated, reason = "ring has no post-quantum algorithms, but is far lighter to build")]
fn tls(ca_file: Option<&Path>) -> Outcome<TlsConfig> {
    let usual =
        std::env::var_os("SSL_CERT_FILE").filter(|path| !path.is_empty()).map(PathBuf::from);
    let roots = ca_file.or(usual.as_deref()).map_or(Ok(RootCerts::WebPki), roots_in)?;
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    Ok(TlsConfig::builder().unversioned_rustls_crypto_provider(provider).root_certs(roots).build())
}

fn roots_in(path: &Path) -> Outcome<RootCerts> {
    let failed = |cause: &dyn std::fmt::Display| {
        Failure::Failed(format!(
            "{}: cannot read the certificates to trust: {cause}",
            path.display()
        ))
    };
    let pem = std::fs::read(path).map_err(|error| failed(&error))?;
    let mut roots = Vec::new();
    for item in parse_pem(&pem) {
        if let PemItem::Certificate(certificate) = item.map_err(|error| failed(&error))? {
            roots.push(certificate);
        }
    }
    if roots.is_empty() {
        return Err(failed(&"it has none in PEM form"));
    }
    Ok(RootCerts::new_with_certs(&roots))
}

/// A secret that is set but unusable is an error, or events would go out unsigned.
fn signer() -> Outcome<Option<Hmac<Sha256>>> {
    let Some(secret) = std::env::var_os(SECRET_VARIABLE) else { return Ok(None) };
    secret.to_str().and_then(signer_for).map(Some).ok_or_else(|| {
        Failure::Usage(format!(
            "{SECRET_VARIABLE} must be `whsec_` and base64, as from `echo whsec_$(openssl rand -base64 32)`"
        ))
    })
}

fn signer_for(secret: &str) -> Option<Hmac<Sha256>> {
    let encoded = secret.strip_prefix("whsec_").unwrap_or(secret).trim_end().trim_end_matches('=');
    let key = STANDARD_NO_PAD.decode(encoded).ok().filter(|key| !key.is_empty())?;
    Hmac::new_from_slice(&key).ok()
}

fn signature(signer: &Hmac<Sha256>, id: &str, timestamp: u64, body: &str) -> String {
    let mac = signer.clone().chain_update(format!("{id}.{timestamp}.")).chain_update(body);
    format!("v1,{}", STANDARD.encode(mac.finalize().into_bytes()))
}
