//! What a version keeps of the one before it.

use ipdc_notify::{Message, Part};

/// Gives `newer` the content and timers of `older` that it does not replace.
/// Returns whether its content differs.
pub(crate) fn inherit(newer: &mut Message, older: &Message) -> bool {
    newer.timing.active_time = newer.timing.active_time.or(older.timing.active_time);
    newer.timing.life_time = newer.timing.life_time.or(older.timing.life_time);
    inherit_content(newer, older)
}

/// Gives `newer` the content of `older` that it does not replace, and the parts that it only names.
/// Returns whether its content differs.
pub(super) fn inherit_content(newer: &mut Message, older: &Message) -> bool {
    newer.keep_content_of(older);
    for part in newer.parts_mut().filter(|part| part.data().is_none()) {
        let reference = (part.uri(), part.container(), part.digest());
        if let Some(held) =
            older.parts().find(|held| (held.uri(), held.container(), held.digest()) == reference)
        {
            part.clone_from(held);
        }
    }
    differs(newer, older)
}

/// Whether two messages have other content.
pub(super) fn differs(newer: &Message, older: &Message) -> bool {
    // The URI of content that is here only says how it travelled.
    fn content(part: &Part) -> impl PartialEq + '_ {
        (part.content_type(), part.data(), part.uri().filter(|_| part.data().is_none()))
    }
    !newer.parts().map(content).eq(older.parts().map(content))
        || newer.references != older.references
}
