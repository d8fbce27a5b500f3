//! Encryption at rest with XChaCha20-Poly1305.
//!
//! A sealed message is `MAGIC`, a byte for the kind of secret, a 16-byte salt, a 24-byte nonce
//! and the ciphertext with its tag. Everything before the ciphertext is authenticated too.

use std::borrow::Cow;
use std::fmt;

use crate::error::{Error, ErrorKind, Result};

/// The last character is the format's version.
const MAGIC: &[u8; 8] = b"RILLENC1";

pub(super) fn is_sealed(bytes: &[u8]) -> bool {
    bytes.starts_with(&MAGIC[..7])
}

fn refuse(message: &str) -> Error {
    Error::new(ErrorKind::Encrypted, message)
}

/// A trait, so that only a program that gives a key links the cryptography.
pub(crate) trait Seal: Send + Sync + fmt::Debug {
    fn seal(&self, plain: &[u8]) -> Result<Vec<u8>>;
    fn unseal(&self, sealed: &[u8]) -> Result<Vec<u8>>;
}

pub(crate) type Cipher = dyn Seal;

impl Cipher {
    /// The plain bytes. A message must be sealed if, and only if, there is a cipher.
    pub fn open<'b>(cipher: Option<&Cipher>, bytes: &'b [u8]) -> Result<Cow<'b, [u8]>> {
        match (cipher, is_sealed(bytes)) {
            (None, false) => Ok(bytes.into()),
            (_, true) if bytes.get(7).is_some_and(|version| *version > MAGIC[7]) => Err(
                Error::new(ErrorKind::Unsupported, "it was encrypted by a newer version of rilldb"),
            ),
            (None, true) => Err(refuse("it is encrypted, and needs its key or passphrase")),
            (Some(_), false) => Err(refuse(
                "a key was given, but it is not encrypted; to encrypt it, copy it into a new database that has the key",
            )),
            (Some(cipher), true) => cipher.unseal(bytes).map(Cow::Owned),
        }
    }
}

#[cfg(feature = "encryption")]
pub(crate) use enabled::Secret;

#[cfg(feature = "encryption")]
mod enabled {
    use argon2::{Algorithm, Argon2, Params, Version};
    use chacha20poly1305::aead::{Aead, Generate, KeyInit, Payload};
    use chacha20poly1305::{XChaCha20Poly1305, XNonce};
    use parking_lot::Mutex;
    use zeroize::Zeroizing;

    use super::{MAGIC, Seal, refuse};
    use crate::error::Result;

    type Salt = [u8; 16];
    const HEADER: usize = MAGIC.len() + 1 + 16 + 24;

    pub(crate) struct Secret {
        secret: Zeroizing<Vec<u8>>,
        is_passphrase: bool,
        /// The keys derived so far. New messages use the first, so that a database keeps one salt
        /// and opening it costs one derivation.
        keys: Mutex<Vec<(Salt, XChaCha20Poly1305)>>,
    }

    impl Secret {
        pub fn key(key: &[u8]) -> Self {
            Self {
                secret: Zeroizing::new(key.to_vec()),
                is_passphrase: false,
                keys: Mutex::default(),
            }
        }

        pub fn passphrase(text: &str) -> Self {
            Self { is_passphrase: true, ..Self::key(text.as_bytes()) }
        }

        fn key_for(&self, salt: Option<Salt>) -> Result<(Salt, XChaCha20Poly1305)> {
            let mut keys = self.keys.lock();
            if let Some(known) =
                keys.iter().find(|(known, _)| salt.is_none_or(|salt| salt == *known))
            {
                return Ok(known.clone());
            }
            let (salt, mut key) = (salt.unwrap_or_else(Salt::generate), Zeroizing::new([0; 32]));
            if self.is_passphrase {
                // The costs are part of the format: Argon2id with 19 MiB and two passes.
                let argon2 = Params::new(19 << 10, 2, 1, Some(32))
                    .map(|costs| Argon2::new(Algorithm::Argon2id, Version::V0x13, costs));
                argon2
                    .and_then(|argon2| argon2.hash_password_into(&self.secret, &salt, &mut *key))
                    .map_err(|_| refuse("no key can be derived from this passphrase"))?;
            } else {
                key.copy_from_slice(&self.secret);
            }
            keys.push((salt, XChaCha20Poly1305::new((&*key).into())));
            Ok(keys[keys.len() - 1].clone())
        }
    }

    impl Seal for Secret {
        fn seal(&self, plain: &[u8]) -> Result<Vec<u8>> {
            let ((salt, key), nonce) = (self.key_for(None)?, XNonce::generate());
            let header = [&MAGIC[..], &[self.is_passphrase.into()], &salt, &nonce].concat();
            let sealed = key
                .encrypt(&nonce, Payload { msg: plain, aad: &header })
                .map_err(|_| refuse("it is too large to encrypt"))?;
            Ok([header, sealed].concat())
        }

        fn unseal(&self, bytes: &[u8]) -> Result<Vec<u8>> {
            let wrong = || refuse("the key or passphrase is wrong, or the data was altered");
            let (header, sealed) = bytes.split_at_checked(HEADER).ok_or_else(wrong)?;
            let (salt, nonce) = header[MAGIC.len() + 1..].split_first_chunk().ok_or_else(wrong)?;
            let nonce = XNonce::try_from(nonce).map_err(|_| wrong())?;
            self.key_for(Some(*salt))?
                .1
                .decrypt(&nonce, Payload { msg: sealed, aad: header })
                .map_err(|_| wrong())
        }
    }

    impl std::fmt::Debug for Secret {
        fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
            f.write_str("<secret>")
        }
    }
}
