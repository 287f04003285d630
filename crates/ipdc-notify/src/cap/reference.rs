//! `references` (CAP 1.2, 3.2.1), as authorities write them.

use ipdc_wire::text::excerpt;
use ipdc_wire::{ParseContext, Timestamp};

/// An earlier alert that an Update or a Cancel names.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub struct Reference {
    /// Its [name](super::Alert::name): the sender, a comma and the identifier.
    pub name: String,
    /// Its `sent`. `None` if that is missing or garbled.
    pub sent: Option<Timestamp>,
}

impl Reference {
    /// Reads triples of sender, identifier and time, with white space or commas between the triples.
    pub(super) fn parse_all(text: &str, context: &mut ParseContext) -> Vec<Self> {
        let (mut references, mut rest) = (Vec::new(), text);
        loop {
            rest = rest.trim_start_matches(is_separator);
            let Some((sender, after)) = rest.split_once(',') else { break };
            let after = after.trim_start();
            // An identifier must have no space, but one that a time follows may have some all the same.
            let (identifier, time) = match after.split_once(',') {
                Some((identifier, time))
                    if is_time(time) || !identifier.contains(char::is_whitespace) =>
                {
                    (identifier, time.trim_start())
                }
                _ => first_word(after),
            };
            let (word, next) = first_word(time);
            // Without a time, the next word is a sender, unless no identifier follows it.
            let is_sender = !is_time(word) && time[word.len()..].starts_with(',');
            rest = if is_sender { time } else { next };
            let sent = super::date_time::parse(word);
            let name = format!("{},{}", sender.trim(), identifier.trim());
            if sent.is_none() {
                let detail =
                    format!("the reference to {} has no time, and stands for any", excerpt(&name));
                context.depart("CAP 1.2 3.2.1", detail);
            }
            references.push(Self { name, sent });
        }
        if !rest.is_empty() {
            context.depart(
                "CAP 1.2 3.2.1",
                format!("\"{}\" is no reference, and ends nothing", excerpt(rest)),
            );
        }
        references
    }
}

fn is_separator(c: char) -> bool {
    c == ',' || c.is_whitespace()
}

fn first_word(text: &str) -> (&str, &str) {
    text.split_once(is_separator).unwrap_or((text, ""))
}

/// Whether it begins with a date.
fn is_time(text: &str) -> bool {
    matches!(text.trim_start().as_bytes(), [b'1' | b'2', _, _, _, b'-', _, _, b'-', ..])
}
