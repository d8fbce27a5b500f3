//! What lies between a file's bytes and its JSON text: encryption, compression, and a codec or a
//! character encoding and perhaps YAML, from the outside in.

mod yaml;

use std::borrow::Cow;
use std::path::Path;
use std::sync::Arc;

use super::cipher::Cipher;
use super::codec::{self, Codec};
use super::settings::Settings;
use super::text::{Decoded, Encoding, decode};
use crate::document::{Builder, Parser, ValueRef};
use crate::error::{Error, ErrorKind, Result};
use crate::notice::Notice;

/// How one file is wrapped. A file is saved as it was found.
#[derive(Clone, Debug, Default)]
pub(super) struct Envelope {
    gzip: bool,
    pub codec: Option<Arc<dyn Codec>>,
    pub encoding: Encoding,
    pub is_yaml: bool,
}

pub(super) struct Opened<'b> {
    pub text: Cow<'b, str>,
    pub envelope: Envelope,
    /// See [`decode`].
    pub damaged_at: Option<usize>,
}

pub(super) struct Closed {
    pub bytes: Vec<u8>,
    /// What had to change in the text beyond the values that were written.
    pub side_effects: Vec<Notice>,
}

/// A file's name in two parts: the stem, and the extension in lower case without any `.gz`.
pub(super) fn split_name(path: &Path) -> (String, String) {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let name = name.strip_suffix(".gz").unwrap_or(&name);
    match name.rsplit_once('.').filter(|(stem, _)| !stem.is_empty()) {
        Some((stem, extension)) => (stem.to_owned(), extension.to_ascii_lowercase()),
        None => (name.to_owned(), String::new()),
    }
}

fn lacks_feature(feature: &str, purpose: &str) -> Error {
    Error::new(ErrorKind::Unsupported, format!("{purpose} needs rilldb's `{feature}` feature"))
}

pub(super) fn too_large(limit: u64) -> Error {
    Error::new(
        ErrorKind::Limit,
        format!("the file is larger than the limit of {limit} bytes; see `Options::max_file_size`"),
    )
}

impl Envelope {
    /// As the path's extensions suggest.
    pub fn for_path(path: &Path, settings: &Settings) -> Result<Self> {
        let is_yaml = settings.codec.is_none() && matches!(&*split_name(path).1, "yaml" | "yml");
        if is_yaml && !cfg!(feature = "yaml") {
            return Err(lacks_feature("yaml", "a YAML file").within(path.display()));
        }
        Ok(Self {
            gzip: path.extension().is_some_and(|extension| extension == "gz"),
            codec: settings.codec.clone(),
            is_yaml,
            encoding: Encoding::Utf8,
        })
    }

    /// Whether the bytes are the text itself, in some encoding.
    pub fn is_plain(&self) -> bool {
        !self.gzip && !self.is_converted()
    }

    /// Whether the file is in another language than JSON.
    pub fn is_converted(&self) -> bool {
        self.is_yaml || self.codec.is_some()
    }

    /// Gives the JSON text.
    pub fn open<'b>(
        &self,
        path: &Path,
        bytes: &'b [u8],
        settings: &Settings,
    ) -> Result<Opened<'b>> {
        let mut opened = self.unwrap(path, bytes, settings)?;
        if self.is_yaml {
            opened.text = yaml::to_json(path, &opened)?.into();
        }
        Ok(opened)
    }

    /// Leaves YAML as it is. No bytes at all are an empty text, however the file would be wrapped.
    fn unwrap<'b>(&self, path: &Path, bytes: &'b [u8], settings: &Settings) -> Result<Opened<'b>> {
        let mut envelope = self.clone();
        if bytes.is_empty() {
            return Ok(Opened { text: Cow::default(), envelope, damaged_at: None });
        }
        let in_file = |error: Error| match error.location() {
            Some(at) => error.clone().at(crate::error::Location::new(path, at.line(), at.column())),
            None => error.within(path.display()),
        };
        let mut bytes = Cipher::open(settings.cipher.as_deref(), bytes).map_err(in_file)?;
        envelope.gzip = bytes.starts_with(&[0x1F, 0x8B]);
        if envelope.gzip {
            bytes = inflate(&bytes, settings.max_file).map_err(in_file)?.into();
        }
        if let Some(codec) = &envelope.codec {
            let text = codec::guarded(|| codec.decode(&bytes))
                .map_err(|error| in_file(error.into_kind(ErrorKind::InvalidFile)))?;
            return Ok(Opened { text: text.into(), envelope, damaged_at: None });
        }
        let decoded = match bytes {
            Cow::Borrowed(bytes) => decode(bytes),
            Cow::Owned(bytes) => {
                let Decoded { text, encoding, damaged_at } = decode(&bytes);
                Decoded { text: text.into_owned().into(), encoding, damaged_at }
            }
        };
        Ok(Opened {
            text: decoded.text,
            envelope: Self { encoding: decoded.encoding, ..envelope },
            damaged_at: decoded.damaged_at,
        })
    }

    /// Refuses a value that the codec would not give back as it is.
    pub fn check_round_trip(&self, value: ValueRef<'_>) -> Result<()> {
        let Some(codec) = &self.codec else { return Ok(()) };
        let json = codec::guarded(|| codec.decode(&codec.encode(&value.to_string())?))
            .map_err(|error| error.within("the codec cannot store this write"))?;
        let (mut out, mut parser) = (Builder::default(), Parser::new(&json));
        parser.max_depth += 2;
        if parser.whole(&mut out).is_ok() && out.value() == value {
            return Ok(());
        }
        Err(Error::new(
            ErrorKind::Unsupported,
            format!(
                "the codec does not round-trip: {:.80} comes back as {:.80}",
                value.to_string(),
                json.trim()
            ),
        ))
    }

    /// The file that holds the JSON `text`, and is otherwise as the `old` one.
    pub fn close_like(
        &self,
        path: &Path,
        old: &[u8],
        text: String,
        settings: &Settings,
    ) -> Result<Closed> {
        let (text, side_effects) = match self.is_yaml {
            true => yaml::patch(path, &self.unwrap(path, old, settings)?.text, &text)?,
            false => (text, Vec::new()),
        };
        let bytes = self.close(text, settings).map_err(|error| error.within(path.display()))?;
        Ok(Closed { bytes, side_effects })
    }

    /// `text` is JSON, or for a YAML file, YAML.
    pub fn close(&self, text: String, settings: &Settings) -> Result<Vec<u8>> {
        let mut bytes = match &self.codec {
            Some(codec) => codec::guarded(|| codec.encode(&text))?,
            None => self.encoding.encode(text),
        };
        if bytes.len() as u64 > settings.max_file {
            return Err(too_large(settings.max_file));
        }
        if self.gzip {
            bytes = deflate(&bytes)?;
        }
        settings
            .cipher
            .as_ref()
            .map_or(Ok(None), |cipher| cipher.seal(&bytes).map(Some))
            .map(|sealed| sealed.unwrap_or(bytes))
    }
}

#[cfg(feature = "gzip")]
fn inflate(bytes: &[u8], limit: u64) -> Result<Vec<u8>> {
    use std::io::Read;
    // Counting first keeps a small file that inflates without end from taking the memory.
    let invalid = |error| {
        Error::new(
            ErrorKind::InvalidFile,
            format!("the gzip data is damaged or incomplete: {error}"),
        )
    };
    let reader = || flate2::read::MultiGzDecoder::new(bytes).take(limit.saturating_add(1));
    let mut inflated = Vec::new();
    let likely = (bytes.len() as u64 * 32).max(1 << 20);
    reader().take(likely).read_to_end(&mut inflated).map_err(invalid)?;
    let size = if (inflated.len() as u64) < likely {
        inflated.len() as u64
    } else {
        std::io::copy(&mut reader(), &mut std::io::sink()).map_err(invalid)?
    };
    if size > limit {
        return Err(too_large(limit));
    }
    if size > inflated.len() as u64 {
        inflated = Vec::with_capacity(size as usize);
        reader().read_to_end(&mut inflated).map_err(invalid)?;
    }
    Ok(inflated)
}

#[cfg(feature = "gzip")]
fn deflate(bytes: &[u8]) -> Result<Vec<u8>> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::new(4));
    std::io::Write::write_all(&mut encoder, bytes)?;
    Ok(encoder.finish()?)
}

#[cfg(not(feature = "gzip"))]
fn inflate(_: &[u8], _: u64) -> Result<Vec<u8>> {
    Err(lacks_feature("gzip", "a compressed file"))
}

#[cfg(not(feature = "gzip"))]
fn deflate(_: &[u8]) -> Result<Vec<u8>> {
    Err(lacks_feature("gzip", "a compressed file"))
}
