//! Why a command did not run to its end.

use std::fmt::Display;

use rilldb::ErrorKind;

pub type Outcome<T = ()> = Result<T, Failure>;

#[derive(Debug)]
pub enum Failure {
    /// What clap refused, or the help or version that was asked for.
    Arguments(clap::Error),
    /// The command was put wrongly.
    Usage(String),
    /// The command could not be done.
    Failed(String),
    /// Nobody reads our output any more, which is no fault.
    ClosedPipe,
}

/// The library's messages name remedies by its own API; here they are flags.
const FLAGS: [(&str, &str); 13] = [
    ("Import::decimal", "--decimal"),
    ("Import::delimiter", "--delimiter"),
    ("Import::encoding", "--encoding"),
    ("Import::header_line", "--header-line"),
    ("Import::text_column", "--text-column"),
    ("Options::collection_name", "--collection-name"),
    ("Options::id_field", "--id-field"),
    ("Options::keyed", "--keyed"),
    ("Options::layout", "--layout"),
    ("Options::max_corrupt_share", "--max-corrupt-share"),
    ("Options::max_document_size", "--max-document-size"),
    ("Options::max_file_size", "--max-file-size"),
    ("Options::passphrase", "RILLDB_PASSPHRASE"),
];

/// A message of the library, with flags in the place of its methods.
pub fn with_flags(message: impl Display) -> String {
    FLAGS.iter().fold(message.to_string(), |text, (method, flag)| text.replace(method, flag))
}

impl Failure {
    /// Adds what is known of the circumstances to the message.
    pub fn reworded(self, reword: impl FnOnce(String) -> String) -> Self {
        match self {
            Self::Usage(message) => Self::Usage(reword(message)),
            Self::Failed(message) => Self::Failed(reword(message)),
            other => other,
        }
    }
}

impl From<rilldb::Error> for Failure {
    fn from(error: rilldb::Error) -> Self {
        match error.downcast_ref::<std::io::Error>().map(std::io::Error::kind) {
            Some(std::io::ErrorKind::BrokenPipe) if error.kind() == ErrorKind::Io => {
                Self::ClosedPipe
            }
            _ if error.kind() == ErrorKind::InvalidQuery => Self::Usage(with_flags(error)),
            _ => Self::Failed(with_flags(error)),
        }
    }
}

impl From<std::io::Error> for Failure {
    fn from(error: std::io::Error) -> Self {
        rilldb::Error::from(error).into()
    }
}
