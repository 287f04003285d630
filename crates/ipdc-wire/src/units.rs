//! Settings and quantities as people write them, for command lines and for serde.

use std::time::Duration;

use serde::{Deserialize, Deserializer, de};

use crate::{FormatError, ParseContext, text};

/// Reads TOML in any encoding and with any line ends, through `parser`.
///
/// # Errors
/// Those of `parser`, with their line and key.
pub fn parse_toml<T>(
    bytes: &[u8],
    context: &mut ParseContext,
    parser: impl FnOnce(&str) -> Result<T, toml::de::Error>,
) -> Result<T, FormatError> {
    text::check_guess(bytes)?;
    let text = text::decode(bytes, context)?.replace("\r\n", "\n").replace('\r', "\n");
    parser(&text).map_err(|error| {
        let Some(span) = error.span().filter(|span| span.end > 0) else {
            return FormatError::new("TOML", error.message().to_owned());
        };
        let line = text::line_at(&text, span.start);
        let assignment = text.lines().nth(line - 1).and_then(|line| line.split_once('='));
        let key = assignment.map_or("TOML", |(key, _)| key.trim());
        // A value's own error may name the key already.
        let cause = error.message().strip_prefix(&format!("{key}: ")).unwrap_or(error.message());
        FormatError::new(text::excerpt(key), cause.to_owned()).on_line(line)
    })
}

/// Reads `500ms`, `10s`, `5m`, `1h 30m` or `2d`, in any letter case.
///
/// # Errors
/// If the unit is missing or unknown.
pub fn parse_duration(text: &str) -> Result<Duration, FormatError> {
    // In lower case, or `5M` would be five months.
    humantime::parse_duration(&text.trim().to_lowercase()).map_err(|_| {
        FormatError::bad_value("duration", text, "a number with a unit, like 10s or 5m")
    })
}

/// Writes a duration to the millisecond, in the form that [`parse_duration`] reads.
pub fn format_duration(duration: Duration) -> String {
    let rounded = Duration::new(duration.as_secs(), duration.subsec_millis() * 1_000_000);
    humantime::format_duration(rounded).to_string()
}

/// Reads bits per second: `9600`, `256k`, `1.5M`, `2 Mbit/s`. Prefixes are powers of 1,000.
///
/// # Errors
/// If the text is no rate above zero.
pub fn parse_bitrate(text: &str) -> Result<u64, FormatError> {
    let lower = text.trim().to_lowercase();
    let number = ["bit/s", "bps"].iter().find_map(|unit| lower.strip_suffix(unit));
    scaled(number.unwrap_or(&lower), 1000.0).filter(|&rate| rate > 0).ok_or_else(|| {
        FormatError::bad_value("bitrate", text, "a rate above zero, like 256k or 2M")
    })
}

/// Reads bytes: `512`, `64k`, `2MiB`. Prefixes are powers of 1,024.
///
/// # Errors
/// If the text is no size.
pub fn parse_size(text: &str) -> Result<usize, FormatError> {
    let lower = text.trim().to_lowercase();
    let number = ["ib", "b"].iter().find_map(|unit| lower.strip_suffix(unit));
    scaled(number.unwrap_or(&lower), 1024.0)
        .and_then(|size| usize::try_from(size).ok())
        .ok_or_else(|| FormatError::bad_value("size", text, "a size, like 512, 64k or 2M"))
}

fn scaled(text: &str, base: f64) -> Option<u64> {
    let prefixed = [('k', 1), ('m', 2), ('g', 3)]
        .into_iter()
        .find_map(|(prefix, power)| Some((text.strip_suffix(prefix)?, power)));
    let (number, power) = prefixed.unwrap_or((text, 0));
    let value = number.trim().parse::<f64>().ok()? * base.powi(power);
    (0.0..1e18).contains(&value).then(|| value.round() as u64)
}

/// Accepts a string or a bare number, and hands either to a parser as text.
struct Quantity<T>(fn(&str) -> Result<T, FormatError>);

impl<T> de::Visitor<'_> for Quantity<T> {
    type Value = T;

    fn expecting(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("a quantity such as \"10s\" or \"256k\"")
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<T, E> {
        self.0(text).map_err(E::custom)
    }

    fn visit_i64<E: de::Error>(self, number: i64) -> Result<T, E> {
        self.visit_str(&number.to_string())
    }

    fn visit_u64<E: de::Error>(self, number: u64) -> Result<T, E> {
        self.visit_str(&number.to_string())
    }
}

/// [`parse_duration`] for `#[serde(deserialize_with)]`.
pub fn duration<'de, D: Deserializer<'de>>(input: D) -> Result<Duration, D::Error> {
    input.deserialize_any(Quantity(parse_duration))
}

/// [`parse_duration`] for an optional field.
pub fn optional_duration<'de, D: Deserializer<'de>>(
    input: D,
) -> Result<Option<Duration>, D::Error> {
    #[derive(Deserialize)]
    struct Present(#[serde(deserialize_with = "duration")] Duration);
    Ok(Option::<Present>::deserialize(input)?.map(|present| present.0))
}

/// [`parse_bitrate`] for `#[serde(deserialize_with)]`.
pub fn bitrate<'de, D: Deserializer<'de>>(input: D) -> Result<u64, D::Error> {
    input.deserialize_any(Quantity(parse_bitrate))
}

/// [`parse_size`] for `#[serde(deserialize_with)]`.
pub fn size<'de, D: Deserializer<'de>>(input: D) -> Result<usize, D::Error> {
    input.deserialize_any(Quantity(parse_size))
}

/// Finds `text` among `choices`, in any letter case.
///
/// # Errors
/// If it is none of them; the error lists them.
pub fn parse_choice<T: Copy>(
    field: &str,
    text: &str,
    choices: &[(&str, T)],
) -> Result<T, FormatError> {
    let found = choices.iter().find(|(name, _)| name.eq_ignore_ascii_case(text.trim()));
    found.map(|&(_, value)| value).ok_or_else(|| {
        let names: Vec<&str> = choices.iter().map(|&(name, _)| name).collect();
        FormatError::bad_value(field, text, &format!("one of {}", names.join(", ")))
    })
}

/// Any [`FromStr`](std::str::FromStr) type for `#[serde(deserialize_with)]`.
pub fn parsed<'de, D, T>(input: D) -> Result<T, D::Error>
where
    D: Deserializer<'de>,
    T: std::str::FromStr<Err = FormatError>,
{
    input.deserialize_any(Quantity(T::from_str))
}

/// Implements serde's `Deserialize` for types through their [`FromStr`](std::str::FromStr).
#[doc(hidden)]
#[macro_export]
macro_rules! deserialize_from_str {
    ($($name:ty),+) => {$(
        impl<'de> serde::Deserialize<'de> for $name {
            fn deserialize<D: serde::Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
                $crate::units::parsed(input)
            }
        }
    )+};
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rates_are_decimal_and_sizes_binary() {
        assert_eq!(parse_bitrate("256k"), Ok(256_000));
        assert_eq!(parse_bitrate("1.5 Mbit/s"), Ok(1_500_000));
        assert_eq!(parse_size("2MiB"), Ok(2 << 20));
        assert_eq!(parse_size("64K"), Ok(65_536));
        for bad in ["0", "-1k", "fast", "NaN", "inf", ""] {
            assert!(parse_bitrate(bad).is_err(), "{bad}");
        }
    }

    #[test]
    fn capital_m_is_minutes_and_a_bare_number_is_refused() {
        assert_eq!(parse_duration("5M"), Ok(Duration::from_secs(300)));
        assert!(parse_duration("10").is_err());
    }
}
