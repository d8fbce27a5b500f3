//! `rilldb check`

use clap::Args;
use rilldb::{Notice, NoticeKind, Value};

use crate::args::Source;
use crate::failure::{Failure, Outcome, with_flags};
use crate::json::Json;
use crate::output::{self, counted};

#[derive(Debug, Args)]
pub struct Check {
    /// Print the report as one line of JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    source: Source,
}

fn scalar(value: impl Into<Value>) -> Json {
    Json::Scalar(value.into())
}

fn object<K: ToString>(fields: impl IntoIterator<Item = (K, Json)>) -> Json {
    Json::Object(fields.into_iter().map(|(key, value)| (key.to_string(), value)).collect())
}

fn describe(problem: &Notice) -> Json {
    let place = problem.location();
    object([
        (
            "severity",
            scalar(if problem.kind() == NoticeKind::Warning { "warning" } else { "error" }),
        ),
        ("line", scalar(place.map(|place| place.line()))),
        ("column", scalar(place.map(|place| place.column()))),
        ("message", scalar(text(problem))),
    ])
}

fn text(problem: &Notice) -> String {
    output::without_passwords(&with_flags(problem)).into_owned()
}

impl Check {
    pub async fn run(self) -> Outcome {
        let report = self.source.flags.check(&self.source.file).await?;
        let layout = report.layout().map(|layout| format!("{layout:?}").to_lowercase());
        let (collections, problems) = (report.collections(), report.problems());
        let is_collection = |name: &String| collections.iter().any(|(other, _)| other == name);
        let places: Vec<_> =
            report.places().iter().filter(|(name, _)| !is_collection(name)).collect();
        let left_out: Vec<String> = report.left_out().iter().map(text).collect();
        let printed = if self.json {
            let mut fields = vec![
                ("layout", scalar(layout)),
                ("collections", object(collections.iter().map(|(name, n)| (name, scalar(*n))))),
                ("problems", Json::Array(problems.iter().map(describe).collect())),
            ];
            if !report.places().is_empty() {
                fields.push((
                    "places",
                    object(report.places().iter().map(|(name, n)| (name, scalar(*n)))),
                ));
            }
            if !left_out.is_empty() {
                fields.push(("left_out", Json::Array(left_out.into_iter().map(scalar).collect())));
            }
            output::line(output::json(&object(fields))?)
        } else {
            let heading = layout.map(|layout| format!("{}: layout {layout}", self.source.name()));
            let counts = collections
                .iter()
                .chain(places)
                .map(|(name, n)| format!("  {name}: {}", counted(*n, "document")));
            let verdict = problems.is_empty().then(|| "no problems".to_owned());
            let remarks = left_out.into_iter().chain(problems.iter().map(text));
            output::lines(heading.into_iter().chain(counts).chain(remarks).chain(verdict))
        };
        match problems.len() {
            0 => printed,
            count => Err(Failure::Failed(format!("found {}", counted(count, "problem")))),
        }
    }
}
