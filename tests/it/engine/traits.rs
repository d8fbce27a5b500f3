//! Auto traits are part of the API, so they are pinned here, at compile time.

use rilldb::*;

fn shared<T: Send + Sync + Unpin + std::fmt::Debug + 'static>() {}
fn cloned<T: Clone>() {}
fn owned<T: Send + Unpin + 'static>() {}
fn send(_: impl Send) {}
fn spawnable<W: IntoFuture<IntoFuture: Send + 'static> + Send + 'static>() {}

macro_rules! each {
    ($check:ident: $($kind:ty),*) => {{ $($check::<$kind>();)* }};
}

const _: fn(Database, Live, LiveValue<usize>, Changes, Notices) =
    |db, mut live, mut value, mut changes, mut notices| {
        each!(shared: Database, Collection, Collection<Value>, Cursor, Pointer, Options, Model, Ids);
        each!(shared: Document, Id, Error, Commit, Change, Notice, Written, Batch<Document>, Lagged);
        each!(shared: Filter, Field, Update, Expr, Group, Join, Index, Collation, Explain, Page<Value>);
        each!(shared: Live, Changes, Notices, Subscription);
        each!(shared: Import, Imported, Export, Report, Status, Displaced, Location, Violation);
        each!(shared: Transaction, TransactionCollection<'static>);
        each!(shared: Stored, Outside, ImportSummary);
        #[cfg(feature = "server")]
        each!(shared: Server, BoundServer);
        #[cfg(feature = "schema")]
        each!(shared: Schema);
        each!(cloned: Database, Collection, Cursor, Pointer, Document, Commit, Error, Options);
        each!(owned: LiveValue<usize>);
        each!(spawnable: Write<Id>, Write<Written>, UpdateWrite, WriteFuture<Id>);
        send(Database::open("data.json"));
        send(Options::new().memory());
        send(db.transaction(|tx| tx.collection("docs").insert(json!({}))));
        send((db.save(), db.reload(), db.compact(), db.backup("copy.json")));
        send(db.collection("docs").load());
        send((live.recv(), value.recv(), changes.recv(), notices.recv()));
        send(db.close());
    };
