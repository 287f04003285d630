use std::borrow::Cow;
use std::fmt;

use crate::text::excerpt;

/// Why some bytes could not be read or written: the field, the cause and, in text, the line.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub struct FormatError(Box<Details>);

#[derive(Debug, Clone, PartialEq, Eq)]
struct Details {
    field: Cow<'static, str>,
    cause: Cow<'static, str>,
    line: Option<usize>,
    limit: Option<&'static str>,
    kind: FormatErrorKind,
}

/// The kinds of [`FormatError`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum FormatErrorKind {
    /// A field that is required is absent.
    Missing,
    /// A field has none of the values that it may have.
    BadValue,
    /// The input is past the setting that [`FormatError::limit`] names.
    OverLimit,
    /// Anything else is wrong with a field.
    Invalid,
}

impl FormatError {
    /// `field` is wrong because of `cause`.
    #[cold]
    pub fn new(field: impl Into<Cow<'static, str>>, cause: impl Into<Cow<'static, str>>) -> Self {
        let (field, cause) = (field.into(), cause.into());
        Self(Box::new(Details {
            field,
            cause,
            line: None,
            limit: None,
            kind: FormatErrorKind::Invalid,
        }))
    }

    /// `field` holds `value` where `expected` belongs.
    #[cold]
    pub fn bad_value(field: &str, value: &str, expected: &str) -> Self {
        Self::new(field.to_owned(), format!("\"{}\" is not {expected}", excerpt(value)))
            .of_kind(FormatErrorKind::BadValue)
    }

    /// A required `field` is absent.
    #[cold]
    pub fn missing(field: impl Into<Cow<'static, str>>) -> Self {
        Self::new(field, "is missing").of_kind(FormatErrorKind::Missing)
    }

    /// `field` is past the setting named `limit`, whose value is `maximum`.
    #[cold]
    pub fn over_limit(field: &'static str, limit: &'static str, maximum: usize) -> Self {
        let mut error = Self::new(field, format!("exceeds the limit {limit} = {maximum}"));
        error.0.limit = Some(limit);
        error.of_kind(FormatErrorKind::OverLimit)
    }

    fn of_kind(mut self, kind: FormatErrorKind) -> Self {
        self.0.kind = kind;
        self
    }

    /// Its kind, to match on.
    pub fn kind(&self) -> FormatErrorKind {
        self.0.kind
    }

    /// Says on which line, unless that is known already.
    #[must_use]
    pub fn on_line(mut self, line: usize) -> Self {
        self.0.line.get_or_insert(line);
        self
    }

    /// The field or structure at fault.
    pub fn field(&self) -> &str {
        &self.0.field
    }

    /// The line, counted from 1, in a text format.
    pub fn line(&self) -> Option<usize> {
        self.0.line
    }

    /// The name of the [`Limits`](crate::Limits) setting that refused the input, if one did.
    pub fn limit(&self) -> Option<&'static str> {
        self.0.limit
    }
}

impl fmt::Display for FormatError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(line) = self.0.line {
            write!(f, "line {line}: ")?;
        }
        write!(f, "{}: {}", self.0.field, self.0.cause)
    }
}

#[test]
fn each_way_to_make_one_has_its_kind() {
    use FormatErrorKind::{BadValue, Invalid, Missing, OverLimit};
    let errors = [
        FormatError::new("a", "b"),
        FormatError::missing("a"),
        FormatError::bad_value("a", "b", "c").on_line(1),
        FormatError::over_limit("a", "b", 1),
    ];
    assert_eq!(errors.map(|error| error.kind()), [Invalid, Missing, BadValue, OverLimit]);
}
