//! Our values as the validator's instances. A `Value` could not hold an integer beyond 64 bits.

use std::borrow::Cow;

use jsonschema::JsonType;
use jsonschema::json::{Array, Json, JsonNumber, Node, NodeIdentity, Object};
use serde_json::Value;

use crate::document::{Number, OwnedValue, ValueRef, View};

#[derive(Debug)]
pub(super) struct Stored;

/// A value in any of its roles, so that the validator's traits stay off our public type.
#[derive(Clone, Copy)]
pub(super) struct Instance<'a>(pub ValueRef<'a>);

impl Json for Stored {
    type Node<'a> = Instance<'a>;
    type PreparedKey = String;
    type StringBuffer = ();

    fn prepare_key(key: &str) -> String {
        key.to_owned()
    }

    fn with_string_node<T>((): &mut (), text: &str, visit: impl FnOnce(Instance<'_>) -> T) -> T {
        visit(Instance(OwnedValue::string(text).get()))
    }
}

impl<'a> Node<'a, Stored> for Instance<'a> {
    type Object = Self;
    type Array = Self;
    type Number = Self;

    fn as_object(&self) -> Option<Self> {
        self.0.is_object().then_some(*self)
    }

    fn as_array(&self) -> Option<Self> {
        self.0.is_array().then_some(*self)
    }

    fn as_string(&self) -> Option<Cow<'a, str>> {
        self.0.as_str().map(Cow::Borrowed)
    }

    fn as_number(&self) -> Option<Self> {
        self.0.as_f64().map(|_| *self)
    }

    fn as_boolean(&self) -> Option<bool> {
        self.0.as_bool()
    }

    fn is_null(&self) -> bool {
        self.0.is_null()
    }

    fn json_type(&self) -> JsonType {
        match self.0.view() {
            View::Null => JsonType::Null,
            View::Bool(_) => JsonType::Boolean,
            View::Number(_) | View::BigInteger(_) => JsonType::Number,
            View::String(_) => JsonType::String,
            View::Array(_) => JsonType::Array,
            View::Object(_) => JsonType::Object,
        }
    }

    fn to_value(&self) -> Cow<'a, Value> {
        Cow::Owned(self.0.to_value())
    }

    /// A container can start where its first item does, but no two values end at one byte.
    fn identity(&self) -> Option<NodeIdentity> {
        Some(NodeIdentity::new(self.0.bytes().as_ptr_range().end.addr()))
    }
}

impl<'a> Object<'a, Stored> for Instance<'a> {
    type Node = Self;
    type MemberName = &'a str;
    type MembersIter = Box<dyn Iterator<Item = (&'a str, Self)> + 'a>;

    fn len(&self) -> usize {
        self.0.object().map_or(0, |object| object.len())
    }

    fn get(&self, key: &String) -> Option<Self> {
        self.0.field(key).map(Instance)
    }

    fn members(&self) -> Self::MembersIter {
        Box::new(self.0.fields().map(|(key, value)| (key, Instance(value))))
    }
}

impl<'a> Array<'a, Stored> for Instance<'a> {
    type Node = Self;
    type ElementsIter = Box<dyn Iterator<Item = Self> + 'a>;

    fn len(&self) -> usize {
        self.0.array().map_or(0, |array| array.len())
    }

    fn elements(&self) -> Self::ElementsIter {
        Box::new(self.0.items().map(Instance))
    }

    fn is_unique(&self) -> bool {
        let mut seen = foldhash::HashSet::default();
        self.0.items().all(|item| seen.insert(item))
    }
}

/// What rounds here is not used to decide: `exact` replaces the keywords that compare numbers.
impl JsonNumber for Instance<'_> {
    fn as_u64(&self) -> Option<u64> {
        self.0.number()?.integer()?.try_into().ok()
    }

    fn as_i64(&self) -> Option<i64> {
        self.0.number()?.integer()?.try_into().ok()
    }

    fn as_f64(&self) -> Option<f64> {
        self.0.as_f64()
    }

    fn as_str(&self) -> Cow<'_, str> {
        self.0.to_string().into()
    }

    fn to_number(&self) -> Cow<'_, serde_json::Number> {
        let rounded = || serde_json::Number::from_f64(self.0.as_f64()?.clamp(f64::MIN, f64::MAX));
        Cow::Owned(self.0.to_value().as_number().cloned().or_else(rounded).unwrap_or(0.into()))
    }

    fn is_integer(&self) -> bool {
        !matches!(self.0.number(), Some(Number::Float(value)) if value.fract() != 0.0)
    }
}
