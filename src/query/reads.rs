//! Which top-level fields a piece of a query looks at.

use smol_str::SmolStr;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Reads {
    Fields(Vec<SmolStr>),
    Everything,
}

impl Reads {
    pub const NOTHING: Reads = Reads::Fields(Vec::new());

    pub fn add(&mut self, field: &str) {
        if let Self::Fields(fields) = self
            && !fields.iter().any(|known| known == field)
        {
            fields.push(field.into());
        }
    }

    pub fn overlaps(&self, other: &Reads) -> bool {
        match self {
            Self::Fields(fields) => fields.iter().any(|field| other.includes(field)),
            Self::Everything => *other != Self::NOTHING,
        }
    }

    pub fn add_all(&mut self, other: &Reads) {
        match other {
            Self::Fields(fields) => fields.iter().for_each(|field| self.add(field)),
            Self::Everything => *self = Self::Everything,
        }
    }

    pub fn includes(&self, field: &str) -> bool {
        match self {
            Self::Fields(fields) => fields.iter().any(|known| known == field),
            Self::Everything => true,
        }
    }
}
