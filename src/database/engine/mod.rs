//! What all handles of one open database share.
//!
//! Locks are taken in this order, and any may be skipped:
//!
//! 1. the lifecycle's, by whoever closes
//! 2. the write lock
//! 3. the backend's
//! 4. the router
//! 5. the write queue, then the list of hooks, then one hook's commits
//! 6. the bus, then one stream's inbox
//! 7. one of the rest: the state, the pins, a mailbox, the departed, the advisor, the expiry schedule,
//!    the alarm
//!
//! A reader takes only the state's, for as long as it takes to count a reference. The application's
//! closures run under the first four at most, and its callbacks under none.

mod advisor;
mod backlog;
mod bus;
mod closing;
mod expiry;
mod hooks;
mod inbox;
mod indexes;
mod integrity;
mod lifecycle;
mod loading;
#[cfg(not(all(target_family = "wasm", target_os = "unknown")))]
mod loan;
mod numbers;
mod owners;
mod pins;
mod places;
mod queue;
mod role;
mod subscribing;
#[cfg_attr(all(target_family = "wasm", target_os = "unknown"), path = "event_loop.rs")]
#[cfg_attr(not(all(target_family = "wasm", target_os = "unknown")), path = "threads.rs")]
mod waiting;
mod write_lock;
mod writing;

use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Weak};

use foldhash::HashMap;
use futures::future::LocalBoxFuture;
use parking_lot::{Mutex, RwLock};

pub(super) use bus::{Bus, part_for};
pub(super) use inbox::{Inbox, Received};
pub(super) use indexes::recorded_spec;
pub(super) use integrity::referrers;
pub(super) use places::{is_unnamed, plain_name};
pub(super) use writing::{Job, Staged};

use super::model::Definition;
use crate::commit::Name;
use crate::document::Document;
use crate::error::Result;
use crate::runtime::Lane;
use crate::storage::{Backend, Settings};
use crate::tables::State;
use backlog::Weighing;

/// Removes documents that are due. That takes a transaction, which is built on top of the engine.
pub(super) type Expire =
    for<'a> fn(&'a Arc<Engine>, &'a [(Name, Document)]) -> LocalBoxFuture<'a, Result<()>>;

/// What was settled when the database was opened.
pub(super) struct Config {
    pub settings: Settings,
    pub models: HashMap<Name, Arc<Definition>>,
    pub auto_index: bool,
    pub expire: Expire,
}

pub(super) struct Engine {
    pub config: Config,
    pub backend: Option<Arc<dyn Backend>>,
    pub bus: Arc<Bus>,
    /// Where `observe` callbacks take turns.
    pub observers: Lane,
    /// Set once opening has checked what it loaded against the models.
    pub audits_loads: AtomicBool,
    this: Weak<Engine>,
    state: RwLock<Arc<State>>,
    write_lock: Mutex<()>,
    queue: Arc<queue::WriteQueue>,
    syncs: Lane,
    hooks: Arc<hooks::Hooks>,
    subscriptions: subscribing::Subscriptions,
    advisor: advisor::Advisor,
    expiry: expiry::Schedule,
    pins: pins::Pins,
    followed: places::Followed,
    lifecycle: lifecycle::Lifecycle,
}

/// A user's share of the engine. When the last one goes, the database saves and shuts down, even
/// if background work still holds the engine itself.
pub(super) struct Handle(pub Arc<Engine>);

impl Engine {
    pub fn new(config: Config, backend: Option<Arc<dyn Backend>>) -> Arc<Self> {
        let lazy = backend.as_ref().is_some_and(|backend| backend.lazy().is_some());
        let may_evict = config.settings.memory_budget.is_some();
        let weighing = if may_evict { Weighing::Both } else { Weighing::Replaced };
        let hooks = Arc::new(hooks::Hooks::new(weighing));
        let places = Arc::new(places::no_places(&config, backend.as_deref()));
        Arc::new_cyclic(|this| Self {
            config,
            backend,
            bus: Arc::new(Bus::new(weighing)),
            observers: Lane::default(),
            audits_loads: AtomicBool::new(false),
            this: this.clone(),
            state: RwLock::new(Arc::new(State { lazy, places, ..State::default() })),
            write_lock: Mutex::default(),
            queue: queue::WriteQueue::new(hooks.clone()),
            syncs: Lane::default(),
            hooks,
            subscriptions: subscribing::Subscriptions::default(),
            advisor: advisor::Advisor::default(),
            expiry: expiry::Schedule::default(),
            pins: pins::Pins::default(),
            followed: places::Followed::default(),
            lifecycle: lifecycle::Lifecycle::default(),
        })
    }

    #[inline]
    pub fn snapshot(&self) -> Arc<State> {
        Arc::clone(&self.state.read())
    }

    pub fn finish_opening(&self) {
        if self.backend.as_ref().is_some_and(|backend| !backend.is_new()) {
            self.bus.numbers.note_earlier_run();
        }
        self.bus.finish_opening();
    }

    pub fn model(&self, collection: &str) -> Option<&Arc<Definition>> {
        // Models are filed under plain names, but a top-level key may really be `/users`.
        let plain = || self.config.models.get(&plain_name(collection)?);
        self.config.models.get(collection).or_else(|| collection.starts_with('/').then(plain)?)
    }
}
