//! `--collation`

use clap::Args;
use rilldb::Collation;

#[derive(Clone, Debug, Default, PartialEq, Args)]
pub struct Collate {
    /// How text compares: ignore-case, or a language's tag such as sv or de-u-ks-level1
    #[arg(long, value_name = "RULE")]
    collation: Option<Collation>,
}

impl Collate {
    pub fn rule(&self) -> Collation {
        self.collation.clone().unwrap_or_default()
    }
}
