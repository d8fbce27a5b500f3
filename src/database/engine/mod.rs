//! What all handles of one open database share.
//!
//! Locks are taken in this order: the gate (one writer), the backend's, the router, the state.
//! A reader takes only the last, for as long as it takes to count a reference.

mod advisor;
mod bus;
mod closing;
mod expiry;
mod hooks;
mod indexes;
mod integrity;
mod loading;
mod subscribing;
mod turn;
mod worker;
mod writing;

use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Arc, Weak};

use dashmap::DashMap;
use foldhash::HashMap;
use parking_lot::{Mutex, RwLock};

pub(super) use bus::{Bus, part_for};
pub(super) use hooks::{HookQueue, as_hook};
pub(super) use integrity::referrers;
pub(super) use worker::offload;
pub(super) use writing::Job;

use super::model::Definition;
use crate::commit::Name;
use crate::live::{Mailbox, Router, ViewId};
use crate::storage::{Backend, Settings};
use crate::store::State;

/// What was settled when the database was opened.
pub(super) struct Config {
    pub settings: Settings,
    pub models: HashMap<Name, Arc<Definition>>,
    pub auto_index: bool,
}

pub(super) struct Engine {
    pub config: Config,
    pub backend: Option<Arc<dyn Backend>>,
    pub bus: Arc<Bus>,
    pub hooks: hooks::Hooks,
    this: Weak<Engine>,
    state: RwLock<Arc<State>>,
    gate: Mutex<()>,
    router: Mutex<Router>,
    /// Subscriptions that were dropped while the router was busy.
    departed: Mutex<Vec<(ViewId, Arc<Mailbox>)>>,
    /// Runs, in order, the writes that cannot be done on the spot.
    writer: worker::Worker,
    queued_writes: AtomicUsize,
    syncer: worker::Worker,
    advisor: advisor::Advisor,
    expiry: expiry::Schedule,
    /// Held by the live cursors of a lazily loaded collection.
    pins: DashMap<Name, Weak<()>>,
    /// Set once opening has checked what it loaded against the models.
    pub audits_loads: AtomicBool,
    closed: AtomicBool,
    closing: Mutex<crate::error::Result<()>>,
}

/// A user's share of the engine. When the last one goes, the database saves and shuts down, even
/// if background work still holds the engine itself.
pub(super) struct Handle(pub Arc<Engine>);

impl Engine {
    pub fn new(config: Config, backend: Option<Arc<dyn Backend>>) -> Arc<Self> {
        let lazy = backend.as_ref().is_some_and(|backend| backend.lazy().is_some());
        Arc::new_cyclic(|this| Self {
            config,
            backend,
            bus: Arc::default(),
            hooks: hooks::Hooks::default(),
            this: this.clone(),
            state: RwLock::new(Arc::new(State { lazy, ..State::default() })),
            gate: Mutex::default(),
            router: Mutex::default(),
            departed: Mutex::default(),
            writer: worker::Worker::new("rilldb-writer"),
            queued_writes: AtomicUsize::new(0),
            syncer: worker::Worker::new("rilldb-sync"),
            advisor: advisor::Advisor::default(),
            expiry: expiry::Schedule::default(),
            pins: DashMap::new(),
            audits_loads: AtomicBool::new(false),
            closed: AtomicBool::new(false),
            closing: Mutex::new(Ok(())),
        })
    }

    #[inline]
    pub fn snapshot(&self) -> Arc<State> {
        Arc::clone(&self.state.read())
    }

    pub fn finish_opening(&self) {
        self.bus.finish_opening();
    }

    #[inline]
    pub fn model(&self, collection: &str) -> Option<&Arc<Definition>> {
        self.config.models.get(collection)
    }
}
