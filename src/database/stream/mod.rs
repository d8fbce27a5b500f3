//! Following commits and notices.

mod changes;
mod consumer;
mod consumers;
mod delivery;
mod narrowing;
mod notices;
mod subscription;

pub use changes::{Changes, Lagged};
pub use consumer::Consumer;
pub use delivery::{Delivery, Event};
pub use notices::Notices;
pub use subscription::Subscription;

use futures::{FutureExt, Stream, StreamExt};

/// The next item if it is there, even inside a tokio task whose budget is spent.
fn ready_item<S: Stream + Unpin>(stream: &mut S) -> Option<S::Item> {
    tokio::task::unconstrained(stream.next()).now_or_never().flatten()
}
