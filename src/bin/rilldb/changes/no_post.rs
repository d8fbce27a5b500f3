//! In place of `post`, where TLS is not built in.

use std::path::Path;
use std::time::Duration;

use super::receiver::Refusal;
use crate::failure::{Failure, Outcome};

pub enum Webhook {}

impl Webhook {
    pub fn new(_url: &str, _timeout: Duration, _ca_file: Option<&Path>) -> Outcome<Self> {
        Err(Failure::Usage("`--post` needs rilldb's `webhooks` feature".into()))
    }

    pub fn post(&self, _id: &str, _body: &str) -> Result<(), Refusal> {
        match *self {}
    }
}
