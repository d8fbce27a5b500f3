//! Sharing work on many rows with a second thread.

use parking_lot::Mutex;

use super::HAS_THREADS;

/// Runs `work` here and, if one can be had, on a second thread.
pub(crate) fn on_two_threads<R: Send>(
    work: impl Fn() -> R + Sync,
    merge: impl FnOnce(R, R) -> R,
) -> R {
    std::thread::scope(|scope| {
        let helper = std::thread::Builder::new().spawn_scoped(scope, &work);
        let ours = work();
        let Ok(helper) = helper else { return ours };
        merge(ours, helper.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
    })
}

/// What `work` makes of each piece, in their order. The pieces are handed out one by one, so
/// neither thread waits long for the other, however late that one starts.
pub(crate) fn in_pieces<P, R: Send>(
    pieces: impl Iterator<Item = P> + Send,
    work: impl Fn(P) -> R + Sync,
) -> Vec<R> {
    if !HAS_THREADS || pieces.size_hint().0 < 2 {
        return pieces.map(work).collect();
    }
    let pieces = Mutex::new(pieces.enumerate());
    let take = || pieces.lock().next();
    let run = || -> Vec<(usize, R)> {
        std::iter::from_fn(take).map(|(number, piece)| (number, work(piece))).collect()
    };
    let mut done = on_two_threads(run, |mut ours, theirs| {
        ours.extend(theirs);
        ours
    });
    done.sort_by_key(|(number, _)| *number);
    done.into_iter().map(|(_, result)| result).collect()
}

/// Letting go of so many rows takes longer than starting a thread.
pub(crate) const WORTH_DISCARDING: usize = 16_384;

/// Drops `rows` on another thread, if one can be had. Unlike the pool, that is safe under any lock.
pub(crate) fn discard(rows: impl Send + 'static) {
    if HAS_THREADS {
        let _ = std::thread::Builder::new().spawn(move || drop(rows));
    }
}
