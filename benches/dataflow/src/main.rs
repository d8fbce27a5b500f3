//! `rilldb-dataflow-peer DIR WORKLOAD` prints the mean microseconds from a write until its result
//! can be read, as benches/peers/README.md defines them. It fails if a result is wrong.
//!
//! One worker runs on the writer's own thread, so nothing is sent between threads.

mod data;
mod queries;

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::path::Path;
use std::rc::Rc;
use std::time::{Duration, Instant};

use differential_dataflow::input::Input;
use timely::communication::Allocator;
use timely::worker::Worker;

use data::{Ticket, Workload, Write};
use queries::{Group, Join, Query, Top50};

type Outcome<T> = Result<T, Box<dyn std::error::Error + Send + Sync>>;

/// As the other peers, a slow query does not go through all the writes.
const LONGEST: Duration = Duration::from_secs(2);

/// A subscriber's copy of the result.
struct Mirror<R> {
    rows: BTreeMap<R, isize>,
    was_told: bool,
}

impl<R: Ord + Clone> Mirror<R> {
    fn apply(&mut self, row: &R, difference: isize) {
        self.was_told = true;
        let count = self.rows.entry(row.clone()).or_default();
        *count += difference;
        if *count == 0 {
            self.rows.remove(row);
        }
    }
}

fn measure<Q: Query>(worker: &mut Worker, workload: Workload) -> Outcome<f64> {
    let Workload { mut tickets, mut names, writes, affects } = workload;
    let mirror = Rc::new(RefCell::new(Mirror { rows: BTreeMap::new(), was_told: false }));
    let subscriber = Rc::clone(&mirror);
    let (mut ticket_input, mut user_input, probe) = worker.dataflow(|scope| {
        let (ticket_input, tickets) = scope.new_collection();
        let (user_input, users) = scope.new_collection();
        let rows = Q::dataflow(tickets, users)
            .inspect(move |(row, _, difference)| subscriber.borrow_mut().apply(row, *difference));
        (ticket_input, user_input, rows.probe().0)
    });
    tickets.iter().for_each(|ticket| ticket_input.insert(*ticket));
    (0..).zip(&names).for_each(|(user, name)| user_input.insert((user, name.clone())));
    // An input that is never written to is closed, which spares tracking its time.
    let renames = writes.iter().any(|write| matches!(write, Write::Name { .. }));
    let mut user_input = renames.then_some(user_input);

    let (warm_up, mut start, mut done) = (writes.len() / 10, Instant::now(), 0);
    loop {
        let time = done as u64 + 1;
        ticket_input.advance_to(time);
        ticket_input.flush();
        if let Some(input) = &mut user_input {
            input.advance_to(time);
            input.flush();
        }
        worker.step_while(|| probe.less_than(&time));
        if done > 0 && affects[done - 1] && !mirror.borrow().was_told {
            return Err("the subscriber was not told of a write".into());
        }
        mirror.borrow_mut().was_told = false;
        if done == warm_up {
            start = Instant::now();
        }
        if done == writes.len() || (done > warm_up && done % 256 == 0 && start.elapsed() > LONGEST)
        {
            break;
        }
        let mut replace = |at: usize, new: Ticket, tickets: &mut [Ticket]| {
            ticket_input.remove(std::mem::replace(&mut tickets[at], new));
            ticket_input.insert(new);
        };
        match writes[done] {
            Write::Score { ticket, score } => {
                replace(ticket, Ticket { score, ..tickets[ticket] }, &mut tickets);
            }
            Write::Status { ticket, status } => {
                replace(ticket, Ticket { status, ..tickets[ticket] }, &mut tickets);
            }
            Write::Name { user, ref name } => {
                let input = user_input.as_mut().ok_or("the users are closed")?;
                input.remove((user as u32, std::mem::replace(&mut names[user], name.clone())));
                input.insert((user as u32, name.clone()));
            }
        }
        done += 1;
    }
    let micros = start.elapsed().as_secs_f64() * 1e6 / (done - warm_up) as f64;

    let expected = Q::expected(&tickets, &names).into_iter().map(|row| (row, 1));
    if mirror.borrow().rows != expected.collect() {
        return Err("the result is wrong".into());
    }
    Ok(micros)
}

fn main() -> Outcome<()> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [folder, name] = &arguments[..] else { return Err("usage: DIR WORKLOAD".into()) };
    let measure = match name.as_str() {
        "top50" => measure::<Top50>,
        "group" => measure::<Group>,
        "join" => measure::<Join>,
        _ => return Err(format!("there is no dataflow for `{name}`").into()),
    };
    let workload = Workload::read(Path::new(folder), name)?;
    // Without a clock, the worker keeps no logs.
    let mut worker = Worker::new(Default::default(), Allocator::Thread(Default::default()), None);
    println!("{}", measure(&mut worker, workload)?);
    Ok(())
}
