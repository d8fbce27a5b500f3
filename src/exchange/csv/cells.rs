//! What the cells of a column are: numbers, booleans, JSON or text. The whole column decides, so
//! that one postcode does not become a number beside another that stays text.

use std::sync::LazyLock;

use regex::Regex;

use super::formula;
use super::number::{self, Mark};
use super::records::Record;
use crate::document::{Builder, OwnedValue, Parser};
use crate::error::Result;
use crate::exchange::source::Source;

/// A cell that is not empty, and its line.
type Cell<'r> = (usize, &'r str);

#[derive(Clone, Copy)]
pub(super) enum Kind {
    Text,
    /// A cell that is no value is text all the same.
    Values(Mark),
}

fn boolean(cell: &str) -> Option<bool> {
    [false, true]
        .into_iter()
        .zip(["false", "true"])
        .find_map(|(value, word)| cell.eq_ignore_ascii_case(word).then_some(value))
}

fn json(cell: &str) -> Option<OwnedValue> {
    let parse = |out: &mut Builder| Parser::new(cell).whole(out).ok().map(|()| out.value().into());
    cell.starts_with(['[', '{']).then(|| Builder::with(parse)).flatten()
}

impl Kind {
    pub fn write(self, cell: &str, out: &mut Builder) {
        let Self::Values(mark) = self else { return out.string(&formula::unguard(cell)) };
        if let Some(number) = number::parse(cell, mark) {
            out.number(number);
        } else if let Some(value) = boolean(cell) {
            out.bool(value);
        } else {
            let text = formula::unguard(cell);
            match json(&text) {
                Some(value) => out.copy(value.get()),
                None => out.string(&text),
            }
        }
    }
}

/// What one pass over a column found. Of each sort of cell, it keeps the first.
#[derive(Default)]
struct Survey<'r> {
    cells: usize,
    values: usize,
    has_codes: bool,
    text: Option<Cell<'r>>,
    /// Numbers that can be read only with that decimal mark.
    point: Option<Cell<'r>>,
    comma: Option<Cell<'r>>,
    /// A number such as `1,234`, which each mark reads differently.
    either: Option<Cell<'r>>,
}

impl<'r> Survey<'r> {
    fn of(cells: impl Iterator<Item = Cell<'r>>) -> Self {
        let mut survey = Self::default();
        for (line, cell) in cells {
            survey.cells += 1;
            survey.values += 1;
            let point = number::parse(cell, Mark::Point).is_some();
            if point && !cell.contains(['.', ',']) {
                continue;
            }
            let first = match (point, number::parse(cell, Mark::Comma).is_some()) {
                (true, true) => &mut survey.either,
                (true, false) => &mut survey.point,
                (false, true) => &mut survey.comma,
                _ if boolean(cell).is_some() || json(cell).is_some() => continue,
                _ => {
                    survey.values -= 1;
                    survey.has_codes |= number::is_code(cell);
                    &mut survey.text
                }
            };
            first.get_or_insert((line, cell));
        }
        survey
    }

    fn holds_values(&self) -> bool {
        !self.has_codes && self.values * 2 >= self.cells
    }
}

pub(super) struct Sheet<'r> {
    pub names: &'r [String],
    pub records: &'r [Record],
    pub delimiter: u8,
}

impl<'r> Sheet<'r> {
    fn column(&self, at: usize) -> impl Iterator<Item = Cell<'r>> {
        let cells = self.records.iter().filter_map(move |it| Some((it.line, it.cells.get(at)?)));
        cells.filter(|(_, cell)| !cell.is_empty())
    }

    pub fn kinds(
        &self,
        given: Option<Mark>,
        text: &[String],
        source: &mut Source,
    ) -> Result<Vec<Kind>> {
        let survey = |at| (!text.contains(&self.names[at])).then(|| Survey::of(self.column(at)));
        let surveys: Vec<_> = (0..self.names.len()).map(survey).collect();
        let numeric = || surveys.iter().flatten().filter(|survey| survey.holds_values());
        let elsewhere = match (
            numeric().any(|it| it.point.is_some()),
            numeric().any(|it| it.comma.is_some()),
        ) {
            (true, false) => Some(Mark::Point),
            (false, true) => Some(Mark::Comma),
            _ => None,
        };
        let mut kinds = Vec::new();
        for (at, survey) in surveys.iter().enumerate() {
            kinds.push(match survey {
                Some(survey) if survey.holds_values() => {
                    let mark =
                        given.map_or_else(|| self.mark(at, survey, elsewhere, source), Ok)?;
                    let misfit = if mark == Mark::Point { survey.comma } else { survey.point };
                    if let Some((line, cell)) = survey.text.into_iter().chain(misfit).min() {
                        source.warn_on(
                            line,
                            format!(
                                "`{cell:.40}` stays text, unlike the other values of `{}`; \
                             `Import::text_column` keeps them all as text",
                                self.names[at]
                            ),
                        );
                    }
                    Kind::Values(mark)
                }
                Some(survey) if !survey.has_codes => {
                    self.warn_of_lookalikes(at, source);
                    Kind::Text
                }
                _ => Kind::Text,
            });
        }
        Ok(kinds)
    }

    /// The column's own numbers tell its decimal mark, or else those of the other columns.
    fn mark(
        &self,
        at: usize,
        survey: &Survey<'_>,
        elsewhere: Option<Mark>,
        source: &mut Source,
    ) -> Result<Mark> {
        const REMEDY: &str = "name the decimal mark with `Import::decimal`, or keep the column as \
                              text with `Import::text_column`";
        let name = &self.names[at];
        match (survey.point, survey.comma, survey.either, elsewhere) {
            (Some((other, point)), Some((line, comma)), ..) => Err(source.error_on(
                line,
                format!("`{name}` has `{comma}` here but `{point}` on line {other}; {REMEDY}"),
            )),
            (None, Some((line, cell)), ..) => {
                // Between commas, `"1,2"` is as likely to be a list.
                if self.delimiter == b',' {
                    let read = format!("read `{cell}` in `{name}` with a decimal comma");
                    source.warn_on(line, format!("{read}; if that is wrong, {REMEDY}"));
                }
                Ok(Mark::Comma)
            }
            (Some(_), ..) | (_, _, None, _) => Ok(Mark::Point),
            (.., Some(mark)) => Ok(mark),
            (.., Some((line, cell)), None) => {
                // Where points group thousands, spreadsheets separate cells by semicolons.
                let has_commas = self.column(at).any(|(_, cell)| cell.contains(','));
                if self.delimiter != b';' && !has_commas {
                    return Ok(Mark::Point);
                }
                let doubt = format!("`{cell}` in `{name}` may have decimals or thousands");
                Err(source.error_on(line, format!("{doubt}; {REMEDY}")))
            }
        }
    }

    /// Amounts and dates that stay text will not compare as their owner expects.
    fn warn_of_lookalikes(&self, at: usize, source: &mut Source) {
        static LOOKALIKES: LazyLock<[(Regex, &str); 3]> = LazyLock::new(|| {
            [
                (
                    r"^(\d{1,2}[./-]\d{1,2}[./-]\d{2,4}|\d{1,2}[ -]\p{L}{3,9}[ -]\d{2,4})\b",
                    "only dates such as 2024-01-31 sort in order",
                ),
                (r"^[-−]?\d+([.,]\d+)*$", "as a number it would not keep these digits"),
                (
                    r"^[-−(\p{Sc}\s]*\d+([.,]\d+)*\s?(\p{Sc}|%|°?\p{L}{1,3})?[-)]?$",
                    "with a unit or a sign beside it, it is no number",
                ),
            ]
            .map(|(pattern, why)| (Regex::new(pattern).expect("the pattern is valid"), why))
        });
        let fits = |(pattern, _): &&(Regex, _)| self.column(at).all(|(_, it)| pattern.is_match(it));
        let is_odd = |(_, cell): &Cell<'_>| number::parse(cell, Mark::Point).is_none();
        if let (Some((_, why)), Some((line, cell))) =
            (LOOKALIKES.iter().find(fits), self.column(at).find(is_odd))
        {
            source.warn_on(
                line,
                format!("`{}` stays text, as in `{cell:.40}`: {why}", self.names[at]),
            );
        }
    }
}
