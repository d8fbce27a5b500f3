//! What the present thread is in the middle of, so that a call which would wait for its own caller
//! is refused rather than left to hang.

use std::cell::RefCell;
use std::marker::PhantomData;

use smallvec::SmallVec;

use super::Engine;
use crate::error::{Error, ErrorKind, Result};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Role {
    /// It is polling an `on_commit` hook, which writes may be waiting for.
    Hook,
    /// It is running a task of the queue, or closing.
    Serving,
    /// It holds the write lock, or has it on loan.
    Writing,
    /// It holds a lock that comes after the write lock, so it cannot even load a collection.
    Publishing,
}

struct Played {
    role: Role,
    /// The engine's address.
    engine: usize,
}

thread_local! {
    static ROLES: RefCell<SmallVec<[Played; 4]>> = const { RefCell::new(SmallVec::new_const()) };
}

#[inline]
fn any_played(test: impl Fn(&Played) -> bool) -> bool {
    ROLES.try_with(|roles| roles.borrow().iter().any(test)).unwrap_or(false)
}

/// The thread has the role until this is dropped. Guards go in the reverse order of their making.
pub(super) struct RoleGuard(PhantomData<*const ()>);

impl RoleGuard {
    /// The hook of one database may well write to another, so this role belongs to none.
    pub fn hook() -> Self {
        Self::new(Played { role: Role::Hook, engine: 0 })
    }

    #[inline]
    fn new(played: Played) -> Self {
        let _ = ROLES.try_with(|roles| roles.borrow_mut().push(played));
        Self(PhantomData)
    }
}

impl Drop for RoleGuard {
    #[inline]
    fn drop(&mut self) {
        let _ = ROLES.try_with(|roles| roles.borrow_mut().pop());
    }
}

/// Gives the thread a role whenever it polls the future.
pub(super) async fn in_role<F: Future>(enter: impl Fn() -> RoleGuard, future: F) -> F::Output {
    let mut future = std::pin::pin!(future);
    let poll = move |context: &mut std::task::Context<'_>| {
        let _role = enter();
        future.as_mut().poll(context)
    };
    std::future::poll_fn(poll).await
}

#[inline]
pub(super) fn is_in_hook() -> bool {
    any_played(|played| played.role == Role::Hook)
}

/// Whether any database may be waiting for this thread.
pub(super) fn has_any_role() -> bool {
    any_played(|_| true)
}

impl Engine {
    #[inline]
    fn address(&self) -> usize {
        std::ptr::from_ref(self).addr()
    }

    #[inline]
    pub(super) fn enter(&self, role: Role) -> RoleGuard {
        RoleGuard::new(Played { role, engine: self.address() })
    }

    #[inline]
    pub(super) fn is_in(&self, role: Role) -> bool {
        any_played(|played| played.role == role && played.engine == self.address())
    }

    /// Whether this database's writes have to wait for this thread.
    #[inline]
    pub(super) fn is_inside(&self) -> bool {
        any_played(|played| played.engine == self.address())
    }

    #[inline]
    pub(super) fn refuse_inside(&self, what: &str) -> Result<()> {
        if self.is_inside() { Err(reentrant(what)) } else { Ok(()) }
    }
}

pub(super) fn reentrant(what: &str) -> Error {
    let message = format!(
        "cannot {what} from inside a transaction, a hook or a query's closure, which it would wait for; use the `Transaction`, or `.detach()` a write"
    );
    Error::new(ErrorKind::Reentrant, message)
}
