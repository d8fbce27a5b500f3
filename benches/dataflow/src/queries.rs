//! Each query as a dataflow, and as plain code to check it against.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use differential_dataflow::VecCollection;
use differential_dataflow::operators::CountTotal;

use crate::data::{OPEN, Ticket};

const LIMIT: usize = 50;
/// About 120 bands. Four times as many, or as few, are slower.
const BAND_BITS: u32 = 23;

pub type Rows<'s, D> = VecCollection<'s, u64, D>;
pub type Tickets<'s> = Rows<'s, Ticket>;
pub type Users<'s> = Rows<'s, (u32, String)>;

pub trait Query {
    /// Rows sort as the result does.
    type Row: Ord + Clone + std::fmt::Debug + 'static;

    fn dataflow<'s>(tickets: Tickets<'s>, users: Users<'s>) -> Rows<'s, Self::Row>;
    fn expected(tickets: &[Ticket], names: &[String]) -> Vec<Self::Row>;
}

pub struct Top50;

impl Query for Top50 {
    type Row = (Reverse<u32>, Ticket);

    /// A `reduce` reads all of its input for each change. So the tickets are counted by bands of
    /// score, and only the bands that reach the limit go into it. That is nearly twice as fast as
    /// the usual tree of `reduce`s over hashes.
    fn dataflow<'s>(tickets: Tickets<'s>, _: Users<'s>) -> Rows<'s, Self::Row> {
        let open = tickets.filter(|ticket| ticket.status == OPEN);
        let banded = open.map(|ticket| (Reverse(ticket.score >> BAND_BITS), ticket));
        let sizes = banded.clone().map(|(band, _)| band).count_total();
        let bands = sizes.map(|size| ((), size)).reduce(|(), sizes, bands| {
            let mut rows = 0;
            for ((band, size), _) in sizes {
                bands.push((*band, 1));
                rows += size;
                if rows >= LIMIT as isize {
                    break;
                }
            }
        });
        let near = banded.semijoin(bands.map(|((), band)| band));
        let rows = near.map(|(_, ticket)| ((), (Reverse(ticket.score), ticket)));
        let first = rows.reduce(|(), rows, first| {
            first.extend(rows.iter().take(LIMIT).map(|(row, _)| (**row, 1)));
        });
        first.map(|((), row)| row)
    }

    fn expected(tickets: &[Ticket], _: &[String]) -> Vec<Self::Row> {
        let open = tickets.iter().filter(|ticket| ticket.status == OPEN);
        let mut rows: Vec<_> = open.map(|ticket| (Reverse(ticket.score), *ticket)).collect();
        rows.sort_unstable();
        rows.truncate(LIMIT);
        rows
    }
}

pub struct Group;

impl Query for Group {
    /// A status, with its count and its sum.
    type Row = (u8, (isize, isize));

    /// The totals travel as differences, so no ticket is kept.
    fn dataflow<'s>(tickets: Tickets<'s>, _: Users<'s>) -> Rows<'s, Self::Row> {
        tickets.explode(|ticket| [(ticket.status, (1, isize::from(ticket.priority)))]).count_total()
    }

    fn expected(tickets: &[Ticket], _: &[String]) -> Vec<Self::Row> {
        let mut totals = BTreeMap::<u8, (isize, isize)>::new();
        for ticket in tickets {
            let (count, sum) = totals.entry(ticket.status).or_default();
            *count += 1;
            *sum += isize::from(ticket.priority);
        }
        totals.into_iter().collect()
    }
}

pub struct Join;

impl Query for Join {
    type Row = (<Top50 as Query>::Row, String);

    /// Only the fifty are joined.
    fn dataflow<'s>(tickets: Tickets<'s>, users: Users<'s>) -> Rows<'s, Self::Row> {
        let by_owner = Top50::dataflow(tickets, users.clone()).map(|row| (row.1.owner, row));
        by_owner.join_map(users, |_, row, name| (*row, name.clone()))
    }

    fn expected(tickets: &[Ticket], names: &[String]) -> Vec<Self::Row> {
        let rows = Top50::expected(tickets, names).into_iter();
        rows.map(|row| (row, names[row.1.owner as usize].clone())).collect()
    }
}
