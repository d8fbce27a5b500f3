//! How strings compare.

use std::cmp::Ordering;

use crate::document::{KeyBuf, ValueRef};
use crate::error::{Error, Result};

/// A rule for comparing strings in filters, sorts and indexes. The default is by code point.
///
/// ```
/// use rilldb::{Collation, Database, block_on, json};
///
/// let users = Database::memory().collection("users");
/// block_on(users.insert(json!({"name": "Émile"})))?;
/// assert_eq!(users.find(json!({"name": "éMILE"})).collate(Collation::ignore_case()).count()?, 1);
/// # Ok::<(), rilldb::Error>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
#[must_use]
pub struct Collation(Rule);

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
enum Rule {
    #[default]
    CodePoints,
    IgnoreCase,
    #[cfg(feature = "collation")]
    Locale(std::sync::Arc<locale::Locale>),
}

/// Going by way of upper case joins forms such as `ß` and `ss`, or `ς` and `σ`.
fn fold_case(text: &[u8]) -> Vec<u8> {
    if text.is_ascii() {
        return text.to_ascii_lowercase();
    }
    let text = String::from_utf8_lossy(text);
    let upper = text.chars().flat_map(char::to_lowercase).flat_map(char::to_uppercase);
    upper.flat_map(char::to_lowercase).collect::<String>().into_bytes()
}

impl Collation {
    pub(crate) const PLAIN: Self = Self(Rule::CodePoints);

    /// Upper and lower case are the same, in every script. Accents still differ.
    pub fn ignore_case() -> Self {
        Self(Rule::IgnoreCase)
    }

    /// The alphabetical order of a language, named by a BCP 47 tag such as `sv`.
    ///
    /// The tag's extensions apply: `de-u-ks-level1` ignores accents and case, `ks-level2` only
    /// case, and `en-u-kn` orders digits by their value.
    #[cfg(feature = "collation")]
    pub fn locale(tag: &str) -> Result<Self> {
        locale::Locale::new(tag).map(|locale| Self(Rule::Locale(locale.into())))
    }

    #[inline]
    pub(crate) fn is_plain(&self) -> bool {
        matches!(self.0, Rule::CodePoints)
    }

    #[inline]
    pub(crate) fn push(&self, value: ValueRef<'_>, key: &mut KeyBuf) {
        match &self.0 {
            Rule::CodePoints => key.push(value),
            Rule::IgnoreCase => {
                key.push_with(value, &|text, key| key.push_string(&fold_case(text)))
            }
            #[cfg(feature = "collation")]
            Rule::Locale(locale) => {
                key.push_with(value, &|text, key| key.push_string(&locale.sort_key(text)))
            }
        }
    }

    #[inline]
    pub(crate) fn key_of(&self, value: ValueRef<'_>) -> KeyBuf {
        let mut key = KeyBuf::default();
        self.push(value, &mut key);
        key
    }

    #[inline]
    pub(crate) fn compare(&self, a: ValueRef<'_>, b: ValueRef<'_>) -> Ordering {
        if self.is_plain() { a.compare(b) } else { (*self.key_of(a)).cmp(&self.key_of(b)) }
    }

    /// Only [`ignore_case`](Self::ignore_case) bears on substrings.
    pub(crate) fn contains(&self, text: &[u8], part: &[u8]) -> bool {
        let found = |text: &[u8], part: &[u8]| memchr::memmem::find(text, part).is_some();
        match self.0 {
            Rule::IgnoreCase => found(&fold_case(text), &fold_case(part)),
            _ => found(text, part),
        }
    }
}

/// Reads `ignore-case`, `exact` for the default, or with the feature `collation` a language's tag
/// such as `sv` or `de-u-ks-level1`.
impl std::str::FromStr for Collation {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        match text {
            "exact" => Ok(Self::PLAIN),
            "ignore-case" => Ok(Self::ignore_case()),
            #[cfg(feature = "collation")]
            tag => Self::locale(tag).map_err(|error| {
                error.followed_by("; a collation is `exact`, `ignore-case` or a tag such as `sv`")
            }),
            #[cfg(not(feature = "collation"))]
            tag => Err(Error::query(format!(
                "this build has the collations `exact` and `ignore-case`, and no `{tag:.40}`; for a language's rules, build with `--features collation`"
            ))),
        }
    }
}

#[cfg(feature = "collation")]
mod locale {
    use icu_collator::options::{CollatorOptions, Strength};
    use icu_collator::{Collator, CollatorBorrowed};

    use crate::error::{Error, Result};

    #[derive(Debug)]
    pub(super) struct Locale {
        tag: String,
        collator: CollatorBorrowed<'static>,
    }

    impl Locale {
        pub fn new(tag: &str) -> Result<Self> {
            let refuse = |cause: &dyn std::fmt::Display| {
                Error::query(format!("`{tag}` is not a usable locale: {cause}"))
            };
            let locale: icu_locale_core::Locale = tag.parse().map_err(|cause| refuse(&cause))?;
            let tag = locale.to_string();
            // ICU takes the strength from its options, not from the tag.
            let levels = [("-ks-level1", Strength::Primary), ("-ks-level2", Strength::Secondary)];
            let mut options = CollatorOptions::default();
            options.strength =
                levels.into_iter().find(|(key, _)| tag.contains(key)).map(|(_, level)| level);
            let collator =
                Collator::try_new(locale.into(), options).map_err(|cause| refuse(&cause))?;
            Ok(Self { tag, collator })
        }

        pub fn sort_key(&self, text: &[u8]) -> Vec<u8> {
            let mut key = Vec::new();
            let Ok(()) = self.collator.write_sort_key_utf8_to(text, &mut key);
            key
        }
    }

    impl PartialEq for Locale {
        fn eq(&self, other: &Self) -> bool {
            self.tag == other.tag
        }
    }

    impl Eq for Locale {}

    impl std::hash::Hash for Locale {
        fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
            self.tag.hash(state);
        }
    }
}
