//! XML, read two ways and written one.
//!
//! [`Element`] is a small tree on top of quick-xml, for documents that come now and then.
//! [`Scanner`] borrows and builds nothing, for FDTs, which come all the time. Both match names
//! without their prefix, since senders disagree on namespaces; neither expands a declared entity
//! or fetches anything.

mod scanner;
mod tree;
mod writer;

pub use scanner::Scanner;
pub use tree::Element;
pub use writer::{Writer, is_forbidden};

use crate::FormatError;

/// Reads an XML Schema unsigned integer, which may have spaces, a plus sign or leading zeros.
///
/// # Errors
/// If `value` is no number, or too large for `T`.
#[inline]
pub fn number<T: std::str::FromStr>(field: &str, value: &str) -> Result<T, FormatError> {
    value
        .parse()
        .or_else(|_| value.trim_ascii().parse())
        .map_err(|_| not_a_number(field, value, size_of::<T>()))
}

#[cold]
fn not_a_number(field: &str, value: &str, bytes: usize) -> FormatError {
    let largest = u128::MAX >> (128 - 8 * bytes.min(16));
    FormatError::bad_value(field, value, &format!("a number from 0 to {largest}"))
}

/// The name of the first element, without its prefix, if the bytes begin like XML. This tells
/// formats apart; the document may still turn out malformed.
pub fn root_name(bytes: &[u8]) -> Option<String> {
    // Names are ASCII, so dropping all else reads every encoding well enough.
    let legible = bytes.iter().take(1 << 16).filter(|byte| (1..0x80).contains(*byte));
    legible.clone().find(|byte| !byte.is_ascii_whitespace()).filter(|&&first| first == b'<')?;
    let start: String = legible.map(|&byte| char::from(byte)).collect();
    // Declared entities are for the parser to refuse.
    let start = start.replace("<!ENTITY", "<!entity");
    Scanner::new(&start, 1).next_child().ok()?.map(str::to_owned)
}

fn declares_entities() -> FormatError {
    FormatError::new("DOCTYPE", "declares entities, which are never expanded")
}
