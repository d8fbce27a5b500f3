//! Following the files that saves have replaced, for a program that we could not see holding one.
//!
//! They stay in the hidden folder, where that program's writes still reach them. All that we know
//! of one is in its name, so any process can go on with it, even after a restart.

use std::fs::File;
use std::time::{Duration, SystemTime};

use xxhash_rust::xxh3::xxh3_64;

use super::session::Session;
use crate::commit::Name;
use crate::compact_sort::CompactSort;
use crate::error::{Error, Result};
use crate::notice::{Notice, NoticeKind};
use crate::storage::file::context::Context;
use crate::storage::file::edit::SETTLE;
use crate::storage::file::places::resolve;
use crate::storage::file::replica::Plan;
use crate::storage::file::source::{Sample, Source};
use crate::storage::os::{self, Stamp, Writing, read_from, read_range, unless_missing};

pub(in crate::storage::file) const PREFIX: &str = "replaced-";
/// How many are kept that nobody has written to, beside the likeliest and the latest.
const MOST_FILES: usize = 16;
const MOST_BYTES: u64 = 64 << 20;
const LIFETIME: Duration = Duration::from_secs(86_400);
/// How much of a log is compared to tell that it has only grown.
const LAST_PART: u64 = 1 << 10;

/// How likely it is that a program has the file open.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Suspicion {
    /// We made it, and nobody else wrote to it.
    Low,
    /// Another program had written to it.
    High,
    /// It was written to after we replaced it.
    Certain,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Replaced {
    suspicion: Suspicion,
    /// The open database that replaced it.
    instance: u64,
    /// The hash of its data file's name in the journal.
    data_file: u64,
    /// A copy of the hidden folder has other inodes, which nobody holds.
    inode: u64,
    /// When it was replaced or last written to, in seconds since 1970.
    since: u64,
    /// The hash of its size and time when we last looked.
    seen: u64,
    /// For a log: how much of it is in the data file, and the hash of the last part of that.
    copied: Option<(u64, u64)>,
}

fn now() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs()
}

fn seen(stamp: Stamp) -> u64 {
    let time = stamp.modified.and_then(|time| time.duration_since(SystemTime::UNIX_EPOCH).ok());
    xxh3_64(&time.unwrap_or_default().as_nanos().to_le_bytes()) ^ stamp.len
}

/// For a log that reads `bytes` up to `end`.
fn copied_up_to(end: u64, bytes: &[u8]) -> (u64, u64) {
    (end, xxh3_64(&bytes[bytes.len().saturating_sub(LAST_PART as usize)..]))
}

impl Replaced {
    /// `None` if there is no file, if no other program could write to it, or if it lives on under
    /// another name.
    pub fn of(context: &Context, plan: &Plan, old: &Sample) -> Option<Self> {
        let stamp = old.stamp.filter(|_| context.settings.cipher.is_none())?;
        if plan.version.log.is_some() && os::has_other_names(&plan.source.path) {
            return None;
        }
        let copied = plan.version.tailable().and_then(|log| {
            Some(copied_up_to(log.resume_at, old.bytes.get(..log.resume_at as usize)?))
        });
        Some(Self {
            suspicion: if plan.base.shared { Suspicion::High } else { Suspicion::Low },
            instance: context.instance.into(),
            data_file: xxh3_64(plan.name.as_bytes()),
            inode: stamp.identity.1,
            since: now(),
            seen: seen(stamp),
            copied,
        })
    }

    fn name(&self) -> String {
        let fields = [
            self.suspicion as u64,
            self.instance,
            self.data_file,
            self.inode,
            self.since,
            self.seen,
        ];
        let log = self.copied.into_iter().flat_map(<[u64; 2]>::from);
        let fields: Vec<_> =
            fields.into_iter().chain(log).map(|field| format!("{field:x}")).collect();
        format!("{PREFIX}{}", fields.join("-"))
    }

    fn parse(name: &str) -> Option<Self> {
        let fields =
            name.strip_prefix(PREFIX)?.split('-').map(|field| u64::from_str_radix(field, 16).ok());
        let fields: Vec<u64> = fields.collect::<Option<_>>()?;
        let (&[suspicion, instance, data_file, inode, since, seen], log) =
            fields.split_first_chunk()?;
        let suspicion =
            *[Suspicion::Low, Suspicion::High, Suspicion::Certain].get(suspicion as usize)?;
        let copied = log.first_chunk().map(|&[end, hash]| (end, hash));
        Some(Self { suspicion, instance, data_file, inode, since, seen, copied })
    }

    fn was_written(&self, stamp: Stamp) -> bool {
        stamp.identity.1 == self.inode && seen(stamp) != self.seen
    }
}

fn list(context: &Context) -> Vec<(Replaced, Stamp)> {
    let with_stamp = |name: String| {
        Some((Replaced::parse(&name)?, Stamp::at(&context.hidden.path(&name)).ok()??))
    };
    context.hidden.names_with(PREFIX).into_iter().filter_map(with_stamp).collect()
}

/// Whether something was written to one of them that we have not taken care of.
pub(in crate::storage::file) fn has_news(context: &Context) -> bool {
    !context.settings.read_only
        && list(context).into_iter().any(|(replaced, stamp)| replaced.was_written(stamp))
}

/// Starts to follow the file of this name, and lets go of those that are least likely to be held.
pub(super) fn keep(session: &Session<'_>, old_name: &str, replaced: &Replaced) -> Result<()> {
    let context = session.context();
    context.hidden.rename(old_name, &replaced.name())?;
    let mut all = list(context);
    all.compact_sort_by_key(|(other, stamp)| std::cmp::Reverse((other.suspicion, stamp.modified)));
    let (mut count, mut bytes) = (0, 0);
    for (other, stamp) in all {
        count += 1;
        bytes += stamp.len;
        let has_room = count == 1
            || (count <= MOST_FILES && bytes <= MOST_BYTES)
            || other.suspicion == Suspicion::Certain;
        let is_recent = other.instance == u64::from(context.instance)
            || now().saturating_sub(other.since) < LIFETIME.as_secs();
        let is_wanted =
            other == *replaced || (has_room && is_recent && stamp.identity.1 == other.inode);
        if !is_wanted && !other.was_written(stamp) {
            context.hidden.remove(&other.name())?;
        }
    }
    Ok(())
}

/// At closing, lets go of ours. A log that another program wrote stays for a day, since a logger
/// may be silent for long, and so does any file that is still in use.
pub(super) fn release(context: &Context) {
    for (replaced, stamp) in list(context) {
        let may_be_held = replaced.suspicion == Suspicion::Certain
            || (replaced.suspicion == Suspicion::High && replaced.copied.is_some());
        if replaced.instance == u64::from(context.instance)
            && !may_be_held
            && !replaced.was_written(stamp)
        {
            let _ = context.hidden.remove(&replaced.name());
        }
    }
}

/// Copies a log's new lines to its data file, and sets aside any other text.
pub(super) fn follow(session: &Session<'_>) -> Result<()> {
    let context = session.context();
    for (replaced, stamp) in
        list(context).into_iter().filter(|(replaced, stamp)| replaced.was_written(*stamp))
    {
        let source = source_of(context, replaced.data_file)?;
        let failed = |error: Error| {
            error.within(format_args!("{}: cannot follow a replaced file", source.shown.display()))
        };
        let file = os::open(&context.hidden.path(&replaced.name()))
            .map_err(|error| failed(error.into()))?;
        let copied = match copy_new_lines(session, &source, &file, replaced).map_err(failed)? {
            Copying::Done(copied) => Some(copied),
            Copying::Later => continue,
            // Its writer may be in the middle of it.
            Copying::Impossible if stamp.age().is_some_and(|age| age < SETTLE) => continue,
            Copying::Impossible => set_aside(session, &source, file, replaced).map(|()| None)?,
        };
        let followed = Replaced {
            suspicion: Suspicion::Certain,
            since: now(),
            seen: seen(stamp),
            copied,
            ..replaced
        };
        context.hidden.rename(&replaced.name(), &followed.name())?;
        if copied.is_some() && replaced.suspicion != Suspicion::Certain {
            let message = "a program is writing to the file that a save replaced; its lines are copied \
                           over whenever rilldb has the file open for writing, until that program opens it anew";
            session.handle.host.notify(Notice::new(
                NoticeKind::Warning,
                format!("{}: {message}", source.shown.display()),
            ));
        }
    }
    Ok(())
}

fn source_of(context: &Context, data_file: u64) -> Result<Source> {
    let listed = if context.places.is_folder() { context.places.list()?.files } else { Vec::new() };
    let name =
        listed.into_iter().map(|(name, _)| name).find(|name| xxh3_64(name.as_bytes()) == data_file);
    // For a collection that was dropped, any name will do that leads to no file.
    let name = name.unwrap_or_else(|| Name::from(format!("{data_file:x}")));
    context.places.source(&name, &context.settings)
}

enum Copying {
    Done((u64, u64)),
    /// The data file cannot take them just now.
    Later,
    /// It is no log that has merely grown, or its data file is gone.
    Impossible,
}

/// They are appended as their writer would have done it, and read as any other edit. A crash before
/// we have noted how far we got repeats them.
fn copy_new_lines(
    session: &Session<'_>,
    source: &Source,
    file: &File,
    replaced: Replaced,
) -> Result<Copying> {
    let Some((end, hash)) = replaced.copied else { return Ok(Copying::Impossible) };
    let start = end.saturating_sub(LAST_PART);
    let bytes = read_from(file, start)?;
    let Some((known, added)) = bytes
        .split_at_checked((end - start) as usize)
        .filter(|(known, added)| xxh3_64(known) == hash && !added.is_empty())
    else {
        return Ok(Copying::Impossible);
    };
    let lines = &added[..memchr::memrchr(b'\n', added).map_or(0, |last| last + 1)];
    let (disk, real) = (session.context().disk(), resolve(&source.path));
    let holder = disk.holder(&real).map(|holder| holder.writing);
    let Some(target) =
        unless_missing(os::open_with(File::options().read(true).append(true), &real))?
    else {
        return Ok(Copying::Impossible);
    };
    let size = target.metadata()?.len();
    let is_terminated =
        read_range(&target, size.saturating_sub(1)..size)?.last().is_none_or(|last| *last == b'\n');
    if holder == Some(Writing::Anywhere) || (holder.is_some() && !is_terminated) {
        return Ok(Copying::Later);
    }
    if !lines.is_empty() {
        disk.append(
            &target,
            &real,
            &[if is_terminated { &[] } else { &b"\n"[..] }, lines].concat(),
        )?;
        disk.sync(&target, &real)?;
    }
    Ok(Copying::Done(copied_up_to(end + lines.len() as u64, &bytes[..known.len() + lines.len()])))
}

fn set_aside(session: &Session<'_>, source: &Source, file: File, replaced: Replaced) -> Result<()> {
    let text = Sample::of(Some(file), session.context().settings.max_file)?;
    let label = replaced.instance << 32 ^ replaced.inode;
    let cause = "a program wrote to the file after a save had replaced it, and should open it anew";
    session.handle.with_journal(|replica, write, lock| {
        replica.salvage(write, lock, source, label, &text, cause)
    })
}
