//! Bringing several subscriptions to the same commit.

use super::batch::Batch;
use super::live::Live;
use super::value::LiveValue;

/// What [`Database::read_together`](crate::Database::read_together) takes: `&mut Live`,
/// `&mut LiveValue`, and tuples and vectors of them. It cannot be implemented elsewhere.
///
/// ```
/// use rilldb::{Database, json};
///
/// # rilldb::block_on(async {
/// let db = Database::memory();
/// let mut inbox = db.collection("inbox").find(json!({})).live_count()?;
/// let mut sent = db.collection("sent").find(json!({})).live_count()?;
/// db.collection("sent").insert(json!({})).await?;
/// assert_eq!(db.read_together(vec![&mut inbox, &mut sent])?, [Some(0), Some(1)]);
/// # Ok::<(), rilldb::Error>(()) }).unwrap();
/// ```
pub trait Readers: sealed::Sealed {
    /// What `try_recv` would give, in the same shape.
    type Output;

    #[doc(hidden)]
    fn settle(self, seq: u64, token: sealed::Token) -> Self::Output;
}

pub(crate) mod sealed {
    /// Keeps these methods from being called elsewhere. It holds the database's address.
    #[derive(Clone, Copy, Debug)]
    pub struct Token(pub(crate) *const ());

    pub trait Sealed {
        fn all_fed_by(&self, token: Token) -> bool;
        fn seize(&mut self, token: Token);
    }
}

use sealed::{Sealed, Token};

macro_rules! single {
    ($($reader:ident $output:ty;)*) => {$(
        impl<T: Clone> Sealed for &mut $reader<T> {
            fn all_fed_by(&self, token: Token) -> bool {
                self.is_fed_by(token.0)
            }

            fn seize(&mut self, _: Token) {
                $reader::seize(self);
            }
        }

        impl<T: Clone> Readers for &mut $reader<T> {
            type Output = Option<$output>;

            fn settle(self, seq: u64, _: Token) -> Self::Output {
                $reader::settle(self, seq)
            }
        }
    )*};
}
single!(Live Batch<T>; LiveValue T;);

impl<R: Readers> Sealed for Vec<R> {
    fn all_fed_by(&self, token: Token) -> bool {
        self.iter().all(|reader| reader.all_fed_by(token))
    }

    fn seize(&mut self, token: Token) {
        self.iter_mut().for_each(|reader| reader.seize(token));
    }
}

impl<R: Readers> Readers for Vec<R> {
    type Output = Vec<R::Output>;

    fn settle(self, seq: u64, token: Token) -> Self::Output {
        self.into_iter().map(|reader| reader.settle(seq, token)).collect()
    }
}

macro_rules! tuple {
    ($($reader:ident $position:tt)*) => {
        impl<$($reader: Readers),*> Sealed for ($($reader,)*) {
            fn all_fed_by(&self, token: Token) -> bool {
                $(self.$position.all_fed_by(token))&&*
            }

            fn seize(&mut self, token: Token) {
                $(self.$position.seize(token);)*
            }
        }

        impl<$($reader: Readers),*> Readers for ($($reader,)*) {
            type Output = ($($reader::Output,)*);

            fn settle(self, seq: u64, token: Token) -> Self::Output {
                ($(self.$position.settle(seq, token),)*)
            }
        }
    };
}
tuple!(A 0 B 1);
tuple!(A 0 B 1 C 2);
tuple!(A 0 B 1 C 2 D 3);
tuple!(A 0 B 1 C 2 D 3 E 4);
tuple!(A 0 B 1 C 2 D 3 E 4 F 5);
