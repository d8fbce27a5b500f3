//! The small languages in which flags take their values.

use rilldb::Timestamps;

#[derive(Clone, Debug)]
pub struct IdField {
    /// `None` for all.
    pub collection: Option<String>,
    pub field: String,
}

#[derive(Clone, Debug)]
pub struct Stamps {
    pub collection: String,
    pub created: String,
    pub updated: String,
    pub form: Option<Timestamps>,
}

pub fn assignment(text: &str) -> Result<(String, String), &'static str> {
    let parts = text.split_once('=').filter(|(name, value)| !name.is_empty() && !value.is_empty());
    parts
        .map(|(name, value)| (name.into(), value.into()))
        .ok_or("expected a collection, `=` and more")
}

pub fn id_field(text: &str) -> Result<IdField, &'static str> {
    if !text.contains('=') {
        return Ok(IdField { collection: None, field: text.into() });
    }
    assignment(text).map(|(collection, field)| IdField { collection: Some(collection), field })
}

pub fn indent(text: &str) -> Result<String, &'static str> {
    match (text, text.parse()) {
        ("tab", _) => Ok("\t".into()),
        (_, Ok(spaces @ 0..=16)) => Ok(" ".repeat(spaces)),
        _ => Err("expected a number up to 16, or `tab`"),
    }
}

pub fn size(text: &str) -> Result<u64, &'static str> {
    let upper = text.to_ascii_uppercase();
    let (digits, shift) = [('K', 10), ('M', 20), ('G', 30)]
        .into_iter()
        .find_map(|(unit, shift)| Some((upper.strip_suffix(unit)?, shift)))
        .unwrap_or((text, 0));
    let bytes = digits.parse::<u64>().ok().and_then(|count| count.checked_mul(1 << shift));
    bytes.ok_or("expected a size such as 500000, 64M or 4G")
}

pub fn share(text: &str) -> Result<f64, &'static str> {
    let share = text.parse().ok().filter(|share| (0.0..=1.0).contains(share));
    share.ok_or("expected a number from 0 to 1")
}

pub fn stamps(text: &str) -> Result<Stamps, &'static str> {
    let expected = "expected a collection and two fields, as in todos=createdAt,updatedAt";
    let (collection, rest) = text.split_once('=').ok_or(expected)?;
    let parts: Vec<_> = rest.split(',').collect();
    let (created, updated, form) = match parts[..] {
        _ if collection.is_empty() || parts.contains(&"") => return Err(expected),
        [created, updated] => (created, updated, None),
        [created, updated, form] => (created, updated, Some(form_named(form)?)),
        _ => return Err(expected),
    };
    Ok(Stamps {
        collection: collection.into(),
        created: created.into(),
        updated: updated.into(),
        form,
    })
}

fn form_named(name: &str) -> Result<Timestamps, &'static str> {
    match name {
        "date" => Ok(Timestamps::Date),
        "iso" => Ok(Timestamps::Iso),
        "millis" => Ok(Timestamps::Millis),
        "seconds" => Ok(Timestamps::Seconds),
        _ => Err("the form is date, iso, millis or seconds"),
    }
}
