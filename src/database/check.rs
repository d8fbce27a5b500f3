//! Examining a file without opening it for use.

use std::path::{Path, PathBuf};

use super::open::start;
use super::options::Options;
use crate::error::{ErrorKind, Result};
use crate::notice::{Notice, NoticeKind};
use crate::query::{Filter, Node};
use crate::runtime::{Pending, offload_waiting};
use crate::storage::{self, Layout, MayWait, Watch};

/// What [`Options::check`] found.
///
/// ```
/// use rilldb::Options;
///
/// # let folder = tempfile::tempdir()?;
/// # let path = folder.path().join("db.json");
/// # rilldb::block_on(async {
/// std::fs::write(&path, r#"{"todos": [{"id": 1}, {"id": 2}]}"#)?;
/// let report = Options::new().check(&path).await?;
/// assert!(report.problems().is_empty());
/// assert_eq!(report.collections(), [("todos".to_owned(), 2)]);
/// # Ok::<(), rilldb::Error>(()) })?;
/// # Ok::<(), rilldb::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct Report {
    layout: Option<Layout>,
    collections: Vec<(String, usize)>,
    places: Vec<(String, usize)>,
    problems: Vec<Notice>,
    left_out: Vec<Notice>,
}

impl Report {
    /// `None` if the file is a single value, or could not be read at all.
    pub fn layout(&self) -> Option<Layout> {
        self.layout
    }

    /// Each collection's name and number of documents, as far as they could be read.
    pub fn collections(&self) -> &[(String, usize)] {
        &self.collections
    }

    /// The places below the top level that hold rows, as [`Database::places`](crate::Database::places)
    /// gives them.
    pub fn places(&self) -> &[(String, usize)] {
        &self.places
    }

    /// Every problem, with its line. [`NoticeKind::InvalidFile`] ones would fail an open;
    /// [`NoticeKind::Warning`]s would not.
    pub fn problems(&self) -> &[Notice] {
        &self.problems
    }

    /// Each thing in a folder that is not read as data, with the way to bring it in. These are no
    /// problems: a folder may well have a README.
    pub fn left_out(&self) -> &[Notice] {
        &self.left_out
    }
}

impl Options {
    /// Reads a file or a folder, going on after mistakes, and reports all that is wrong with it,
    /// broken [models](Self::model) included. It writes nothing, and fails only if it cannot read.
    ///
    /// ```
    /// # let folder = tempfile::tempdir()?;
    /// # let path = folder.path().join("db.json");
    /// std::fs::write(&path, "[\n{\"id\": 1},\n{\"id\": 2 \"oops\": 3},\n{\"id\": 4}\n]")?;
    /// let report = rilldb::block_on(rilldb::Options::new().check(&path))?;
    /// assert_eq!(report.problems()[0].location().map(|at| at.line()), Some(3));
    /// # Ok::<(), rilldb::Error>(())
    /// ```
    pub async fn check(self, path: impl AsRef<Path>) -> Result<Report> {
        self.check_path(path.as_ref().to_owned()).await
    }

    fn check_path(mut self, path: PathBuf) -> Pending<'static, Report> {
        (self.settings.thorough, self.settings.read_only, self.settings.watch) =
            (true, true, Watch::Off);
        offload_waiting(async move || {
            let invalid = |error| Notice::from_error(NoticeKind::InvalidFile, error);
            let started = self.configure().and_then(|config| {
                let backend = storage::open(&path, &config.settings)?;
                start(config, Some(backend))
            });
            let db = match started {
                Err(error) if error.kind() == ErrorKind::InvalidFile => {
                    return Ok(Report { problems: vec![invalid(error)], ..Report::default() });
                }
                db => db?,
            };
            let engine = &db.0.0;
            engine.config.models.keys().try_for_each(|name| engine.follow_for_good(name))?;
            let mut report = Report {
                layout: engine.backend.as_ref().and_then(|backend| backend.layout()),
                left_out: engine.data_files().map_or(Ok(Vec::new()), |files| files.left_out())?,
                ..Report::default()
            };
            let mut errors: Vec<_> = engine
                .members()?
                .iter()
                .filter_map(|name| engine.load(name, &Node::ALWAYS, MayWait::Yes).err())
                .collect();
            errors.extend(engine.audit(engine.config.models.keys().cloned(), usize::MAX));
            errors.extend(engine.declare_indexes().err());
            let counted =
                |name: String| Some((db.collection(&name).find(Filter::all()).count().ok()?, name));
            report.places = db.places();
            report.collections = db
                .collections()?
                .into_iter()
                .filter_map(counted)
                .map(|(count, name)| (name, count))
                .collect();
            report.problems =
                engine.bus.notices().0.into_iter().chain(errors.into_iter().map(invalid)).collect();
            report.problems.sort_by_cached_key(|problem| {
                problem.location().map(|at| (at.path().to_owned(), at.line(), at.column()))
            });
            Ok(report)
        })
    }
}
