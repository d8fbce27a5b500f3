//! BSON to relaxed Extended JSON and back.

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD;
use mongodb::bson::spec::BinarySubtype;
use mongodb::bson::{self, Binary, Bson, DateTime, Regex, Timestamp, doc};

use crate::document::{Builder, Document, MAX_DEPTH, Number, ValueRef, View};
use crate::error::{Error, ErrorKind, Result};

/// Extended JSON writes the dates from 1970 to 9999 as text.
const TEXT_DATES: std::ops::Range<i64> = 0..253_402_300_800_000;

pub(super) fn document(stored: &bson::Document) -> Result<Document> {
    let mut out = Builder::default();
    write_object(stored, &mut out)?;
    Document::with_id_field(out.value(), "_id")
        .ok_or_else(|| Error::document("its `_id` cannot be an id"))
}

/// The value, in a builder of its own.
pub(super) fn value(stored: &Bson) -> Result<Builder> {
    let mut out = Builder::default();
    write(stored, &mut out).map(|()| out)
}

fn open(out: &mut Builder) -> Result<()> {
    if out.depth() >= MAX_DEPTH {
        return Err(Error::new(ErrorKind::Limit, format!("it is nested deeper than {MAX_DEPTH}")));
    }
    out.open();
    Ok(())
}

fn write_object(object: &bson::Document, out: &mut Builder) -> Result<()> {
    open(out)?;
    for (key, item) in object {
        out.key(key);
        write(item, out)?;
    }
    out.close_object();
    Ok(())
}

fn write(value: &Bson, out: &mut Builder) -> Result<()> {
    match value {
        Bson::Null => out.null(),
        Bson::Boolean(flag) => out.bool(*flag),
        Bson::Int32(number) => out.number(Number::Int((*number).into())),
        Bson::Int64(number) => out.number(Number::Int(*number)),
        Bson::Double(number) if number.is_finite() => out.number(Number::Float(*number)),
        Bson::String(text) => out.string(text),
        Bson::Document(object) => write_object(object, out)?,
        Bson::Array(items) => {
            open(out)?;
            items.iter().try_for_each(|item| write(item, out))?;
            out.close_array();
        }
        other => write_object(&wrapped(other), out)?,
    }
    Ok(())
}

/// The object that stands for a value which JSON lacks.
fn wrapped(value: &Bson) -> bson::Document {
    match value {
        Bson::ObjectId(id) => doc! {"$oid": id.to_hex()},
        Bson::DateTime(date) => match date.try_to_rfc3339_string() {
            Ok(text) if TEXT_DATES.contains(&date.timestamp_millis()) => doc! {"$date": text},
            _ => doc! {"$date": {"$numberLong": date.timestamp_millis().to_string()}},
        },
        Bson::Binary(Binary { subtype, bytes }) => {
            let subtype = format!("{:02x}", u8::from(*subtype));
            doc! {"$binary": {"base64": STANDARD.encode(bytes), "subType": subtype}}
        }
        Bson::Decimal128(number) => doc! {"$numberDecimal": number.to_string()},
        Bson::Double(number) => {
            doc! {"$numberDouble": number.to_string().replace("inf", "Infinity")}
        }
        Bson::Timestamp(Timestamp { time, increment }) => {
            doc! {"$timestamp": {"t": i64::from(*time), "i": i64::from(*increment)}}
        }
        Bson::RegularExpression(Regex { pattern, options }) => {
            doc! {"$regularExpression": {"pattern": pattern.as_str(), "options": options.as_str()}}
        }
        Bson::JavaScriptCode(code) => doc! {"$code": code},
        Bson::JavaScriptCodeWithScope(code) => doc! {"$code": &code.code, "$scope": &code.scope},
        Bson::Symbol(symbol) => doc! {"$symbol": symbol},
        Bson::MinKey => doc! {"$minKey": 1},
        Bson::MaxKey => doc! {"$maxKey": 1},
        Bson::Undefined => doc! {"$undefined": true},
        // The driver keeps its parts private. It survives for as long as it is not changed.
        other => doc! {"$dbPointer": other.to_string()},
    }
}

/// `like` is the version on the server. What did not change keeps its type there.
pub(super) fn to_bson(value: ValueRef<'_>, like: Option<&Bson>) -> Result<Bson> {
    Ok(match value.view() {
        View::Null => Bson::Null,
        View::Bool(flag) => Bson::Boolean(flag),
        View::String(_) => Bson::String(value.as_str().unwrap_or_default().to_owned()),
        View::Number(Number::Float(number)) => Bson::Double(number),
        View::Number(Number::Int(number)) => match (i32::try_from(number), like) {
            (Err(_), _) | (_, Some(Bson::Int64(_))) => Bson::Int64(number),
            (Ok(small), _) => Bson::Int32(small),
        },
        View::Number(Number::UInt(_)) | View::BigInteger(_) => {
            let digits = value.to_string();
            return Err(Error::document(format!(
                "MongoDB has no integer as large as {digits:.80}"
            )));
        }
        _ if like.is_some_and(|like| self::value(like).is_ok_and(|old| old.value() == value)) => {
            like.cloned().unwrap_or_default()
        }
        View::Array(items) => {
            let like = |at| like?.as_array()?.get(at);
            let items = items.iter().enumerate().map(|(at, item)| to_bson(item, like(at)));
            Bson::Array(items.collect::<Result<_>>()?)
        }
        View::Object(_) => match unwrapped(value)? {
            Some(special) => special,
            None => Bson::Document(to_object(value, like.and_then(Bson::as_document))?),
        },
    })
}

pub(super) fn to_object(
    value: ValueRef<'_>,
    like: Option<&bson::Document>,
) -> Result<bson::Document> {
    let field = |(key, item): (&str, ValueRef<'_>)| {
        if key.contains('\0') {
            return Err(Error::document(format!("MongoDB cannot store the key {key:?}")));
        }
        let item = to_bson(item, like.and_then(|like| like.get(key)));
        Ok((key.to_owned(), item.map_err(|error| error.within(format_args!("`{key}`")))?))
    };
    value.fields().map(field).collect()
}

/// The value that an object stands for, if it is one of Extended JSON's.
fn unwrapped(object: ValueRef<'_>) -> Result<Option<Bson>> {
    let mut fields = object.fields();
    let (Some((key, inner)), None) = (fields.next(), fields.next()) else { return Ok(None) };
    let text = inner.as_str();
    let part = |name| inner.field(name)?.as_str();
    let count = |name| u32::try_from(inner.field(name)?.as_u64()?).ok();
    let binary = || {
        let subtype = BinarySubtype::from(u8::from_str_radix(part("subType")?, 16).ok()?);
        Some(Bson::Binary(Binary { subtype, bytes: STANDARD.decode(part("base64")?).ok()? }))
    };
    let pattern = || {
        let (pattern, options) =
            (part("pattern")?.try_into().ok()?, part("options")?.try_into().ok()?);
        Some(Bson::RegularExpression(Regex { pattern, options }))
    };
    let special = match key {
        "$oid" => text.and_then(|text| text.parse().ok()).map(Bson::ObjectId),
        "$date" | "$$date" => {
            object.as_date_millis().map(DateTime::from_millis).map(Bson::DateTime)
        }
        "$binary" => binary(),
        "$numberInt" => text.and_then(|text| text.parse().ok()).map(Bson::Int32),
        "$numberLong" => text.and_then(|text| text.parse().ok()).map(Bson::Int64),
        "$numberDouble" => text.and_then(|text| text.parse().ok()).map(Bson::Double),
        "$numberDecimal" => text.and_then(|text| text.parse().ok()).map(Bson::Decimal128),
        "$timestamp" => (count("t").zip(count("i")))
            .map(|(time, increment)| Bson::Timestamp(Timestamp { time, increment })),
        "$regularExpression" => pattern(),
        "$code" => text.map(|code| Bson::JavaScriptCode(code.to_owned())),
        "$symbol" => text.map(|symbol| Bson::Symbol(symbol.to_owned())),
        "$minKey" => (inner.as_i64() == Some(1)).then_some(Bson::MinKey),
        "$maxKey" => (inner.as_i64() == Some(1)).then_some(Bson::MaxKey),
        "$undefined" => (inner.as_bool() == Some(true)).then_some(Bson::Undefined),
        _ => return Ok(None),
    };
    let invalid =
        || Error::document(format!("{:.80} is not valid Extended JSON", object.to_string()));
    special.map(Some).ok_or_else(invalid)
}
