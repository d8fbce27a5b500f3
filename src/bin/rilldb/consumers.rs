//! `rilldb consumers`

use clap::Args;
use rilldb::{ConsumerStatus, json};

use crate::args::{Access, Source};
use crate::failure::{Failure, Outcome};
use crate::output;

#[derive(Debug, Args)]
pub struct Consumers {
    /// Forget this consumer, and the history that is kept for it
    #[arg(long, value_name = "NAME")]
    remove: Option<String>,
    #[command(flatten)]
    source: Source,
}

impl Consumers {
    pub async fn run(self) -> Outcome {
        let Some(name) = &self.remove else {
            let all = self.source.open(Access::Read).await?.consumers().await?;
            if all.is_empty() {
                output::note(format_args!("{} has no consumers", self.source.name()));
            }
            return output::lines(all.iter().map(line));
        };
        if self.source.open(Access::Write).await?.remove_consumer(name).await? {
            return Ok(());
        }
        Err(Failure::Failed(format!("{} has no consumer `{name}`", self.source.name())))
    }
}

fn line(consumer: &ConsumerStatus) -> String {
    let (name, behind) = (json!(consumer.name()), json!(consumer.behind()));
    format!(r#"{{"name":{name},"running":{},"behind":{behind}}}"#, consumer.is_held())
}
