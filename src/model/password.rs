//! Password hashing with Argon2id. The bcrypt hashes of other stores can be verified too.

use argon2::{Argon2, PasswordHash, PasswordHasher, PasswordVerifier};

use crate::error::{Error, Result};

/// Each step doubles the work, and the highest takes some seconds.
const BCRYPT_COSTS: std::ops::RangeInclusive<u32> = 4..=16;

/// Hashes a password with Argon2id and a fresh salt. It takes tens of milliseconds on purpose.
///
/// Writes hash a [`Model::hashed`](crate::Model::hashed) field by themselves. A transaction
/// cannot, because it holds the write lock, so call this before it starts.
///
/// ```
/// use rilldb::hash_password;
///
/// assert!(hash_password("correct horse")?.starts_with("$argon2id$"));
/// # Ok::<(), rilldb::Error>(())
/// ```
pub fn hash_password(password: &str) -> Result<String> {
    let hash = Argon2::default().hash_password(password.as_bytes());
    hash.map(|hash| hash.to_string())
        .map_err(|error| Error::document(format!("cannot hash the password: {error}")))
}

/// Whether `hash`, by Argon2 or bcrypt, was made from `password`. It takes as long as hashing
/// does. bcrypt knows only a password's first 72 bytes.
///
/// ```
/// let hash = rilldb::hash_password("correct horse")?;
/// assert!(rilldb::verify_password("correct horse", &hash));
/// assert!(!rilldb::verify_password("battery staple", &hash));
/// # Ok::<(), rilldb::Error>(())
/// ```
pub fn verify_password(password: &str, hash: &str) -> bool {
    if is_bcrypt(hash) {
        return bcrypt::verify(password, hash).unwrap_or(false);
    }
    parse(hash)
        .is_some_and(|hash| Argon2::default().verify_password(password.as_bytes(), &hash).is_ok())
}

/// A "password" may be a hash with absurd costs, chosen to stall whoever verifies it.
fn parse(text: &str) -> Option<PasswordHash> {
    let hash = PasswordHash::new(text)
        .ok()
        .filter(|hash| text.starts_with("$argon2") && hash.hash.is_some())?;
    let costs = argon2::Params::try_from(&hash).ok()?;
    (u64::from(costs.m_cost()) * u64::from(costs.t_cost()) <= 1 << 21).then_some(hash)
}

fn is_bcrypt(text: &str) -> bool {
    text.parse::<bcrypt::HashParts>().is_ok_and(|hash| BCRYPT_COSTS.contains(&hash.get_cost()))
}

pub(super) fn is_hash(text: &str) -> bool {
    is_bcrypt(text) || parse(text).is_some()
}
