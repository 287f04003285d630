use std::fmt;
use std::str::FromStr;

use ipdc_wire::FormatError;
use serde_json::{Map, Value};

/// The longest that an identifier may be.
const MAX_NAME: usize = 128;

/// A JSON object, read as SimplePush's and AOI's examples are written: a member's name in any
/// letter case, a number also as a string, one value also in place of a list, and `null` as absence.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Members(Map<String, Value>);

pub(crate) fn parse(text: &str) -> Result<Value, FormatError> {
    serde_json::from_str(text.trim_start_matches('\u{feff}'))
        .map_err(|error| FormatError::new("JSON", error.to_string()))
}

impl Members {
    /// With one more member. `None` adds none.
    #[must_use]
    pub fn with(mut self, name: &str, value: impl Into<Value>) -> Self {
        self.0
            .extend(Some(value.into()).filter(|value| !value.is_null()).map(|v| (name.into(), v)));
        self
    }

    /// Whether it is `{}`.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// A member, whatever its type.
    pub fn get(&self, name: &str) -> Option<&Value> {
        let found = self.0.iter().find(|(each, _)| each.eq_ignore_ascii_case(name));
        found.map(|(_, value)| value).filter(|value| !value.is_null())
    }

    /// A string as it is, and any other value as its JSON.
    pub fn text(&self, name: &str) -> Option<String> {
        self.get(name).map(text_of)
    }

    /// A member that parses as a `T`.
    ///
    /// # Errors
    /// If it is there and does not; `expected` says what it should be.
    pub fn parsed<T: FromStr>(&self, name: &str, expected: &str) -> Result<Option<T>, FormatError> {
        let parse = |text: String| {
            text.trim().parse().map_err(|_| FormatError::bad_value(name, &text, expected))
        };
        self.text(name).map(parse).transpose()
    }

    /// A member that is `true` or `false`.
    ///
    /// # Errors
    /// If it is something else.
    pub fn flag(&self, name: &str) -> Result<Option<bool>, FormatError> {
        let parse = |text: String| {
            let wrong = |_| FormatError::bad_value(name, &text, "true or false");
            text.to_ascii_lowercase().parse().map_err(wrong)
        };
        self.text(name).map(parse).transpose()
    }

    /// An identifier, which is absent also when it is empty.
    ///
    /// # Errors
    /// If it is over 128 bytes long, or has a control character.
    pub fn optional_name(&self, name: &str) -> Result<Option<String>, FormatError> {
        self.text(name).filter(|text| !text.is_empty()).map(|text| checked(name, text)).transpose()
    }

    /// An identifier that must be there.
    ///
    /// # Errors
    /// If it is not, or as for [`optional_name`](Self::optional_name).
    pub fn name(&self, name: &str) -> Result<String, FormatError> {
        self.optional_name(name)?.ok_or_else(|| FormatError::missing(name.to_owned()))
    }

    /// A list of identifiers.
    ///
    /// # Errors
    /// As for [`optional_name`](Self::optional_name).
    pub fn names(&self, name: &str) -> Result<Vec<String>, FormatError> {
        self.list(name).iter().map(|value| checked(name, text_of(value))).collect()
    }

    /// A list of objects.
    ///
    /// # Errors
    /// If something else is in it.
    pub fn objects(&self, name: &str) -> Result<Vec<Self>, FormatError> {
        self.list(name).iter().map(|value| Self::of(name, value.clone())).collect()
    }

    /// An object, which is empty if it is absent.
    ///
    /// # Errors
    /// If it is something else.
    pub fn object(&self, name: &str) -> Result<Self, FormatError> {
        Ok(self.objects(name)?.into_iter().next().unwrap_or_default())
    }

    fn list(&self, name: &str) -> &[Value] {
        match self.get(name) {
            Some(Value::Array(values)) => values,
            other => other.map(std::slice::from_ref).unwrap_or_default(),
        }
    }

    pub(crate) fn of(field: &str, value: Value) -> Result<Self, FormatError> {
        match value {
            Value::Object(members) => Ok(Self(members)),
            other => Err(FormatError::bad_value(field, &other.to_string(), "an object")),
        }
    }
}

fn text_of(value: &Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), str::to_owned)
}

fn checked(field: &str, text: String) -> Result<String, FormatError> {
    if (1..=MAX_NAME).contains(&text.len()) && !text.contains(char::is_control) {
        return Ok(text);
    }
    Err(FormatError::bad_value(field, &text, "1 to 128 bytes without control characters"))
}

impl FromStr for Members {
    type Err = FormatError;

    fn from_str(text: &str) -> Result<Self, FormatError> {
        Self::of("JSON", parse(text)?)
    }
}

impl fmt::Display for Members {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&serde_json::to_string(&self.0).map_err(|_| fmt::Error)?)
    }
}

impl From<Members> for Value {
    fn from(members: Members) -> Self {
        Self::Object(members.0)
    }
}
