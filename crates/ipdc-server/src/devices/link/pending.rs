//! What one connection has been given, and has not acknowledged.

use ipdc_headend::Timestamp;

use super::dialect::{Mark, Outgoing};
use crate::devices::Devices;
use crate::devices::feeds::Feeds;
use crate::model::ack_cursor::AckCursor;
use crate::model::ids::{DeliveryId, Sequence};
use crate::model::lane::Lane;
use crate::model::payload::Payload;
use crate::store::outbox::unicast::Unicast;

/// How much of each lane, and of the unicast queue, may be unacknowledged before more has to wait.
const WINDOWS: [usize; 2] = [1024, 64];
const UNICAST_WINDOW: usize = 2048;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Ticket {
    Unicast(DeliveryId),
    FeedItem(Lane, Sequence),
}

impl Ticket {
    pub(crate) const fn unicast(self) -> Option<DeliveryId> {
        if let Self::Unicast(id) = self { Some(id) } else { None }
    }

    pub(super) const fn feed_item(self) -> Option<(Lane, Sequence)> {
        if let Self::FeedItem(lane, sequence) = self { Some((lane, sequence)) } else { None }
    }
}

#[derive(Debug, Default)]
pub(crate) struct Pending {
    /// How far each lane has been looked through.
    reached: [Sequence; 2],
    /// Each with what would acknowledge it, or `None` while it is still to be sent.
    open: Vec<(Ticket, Option<Mark>)>,
    /// The feed items that are to be sent again, and so have been counted.
    repeats: Vec<Ticket>,
    /// When the first feed item that is held back falls due.
    pub(crate) next_due: Option<Timestamp>,
}

impl Pending {
    pub(crate) fn after(cursor: &AckCursor) -> Self {
        let open =
            cursor.open.iter().map(|&(lane, sequence)| (Ticket::FeedItem(lane, sequence), None));
        Self { reached: cursor.reached, open: open.collect(), ..Self::default() }
    }

    pub(crate) fn awaits_an_answer(&self) -> bool {
        self.open.iter().any(|(_, mark)| mark.is_some())
    }

    pub(crate) fn cursor(&self) -> AckCursor {
        AckCursor {
            reached: self.reached,
            open: self.open.iter().filter_map(|(ticket, _)| ticket.feed_item()).collect(),
        }
    }

    /// The feed items to send now. One that has been replaced meanwhile is dropped unsent.
    pub(crate) fn feed_items(
        &mut self,
        devices: &Devices,
        feeds: &Feeds,
        now: Timestamp,
    ) -> Vec<Outgoing> {
        let (cache, mut items) = (devices.messages.cache(), Vec::new());
        self.next_due = None;
        let is_unsent = |(_, mark): &&(Ticket, Option<Mark>)| mark.is_none();
        let unsent: Vec<_> =
            self.open.iter().filter(is_unsent).map(|&(ticket, _)| ticket).collect();
        let reached = self.reached;
        // Whether it stays open.
        let mut offer = |ticket: Ticket| {
            // Another node may have been further than this one is yet.
            let Some((lane, sequence)) =
                ticket.feed_item().filter(|&(_, each)| each <= cache.complete())
            else {
                return true;
            };
            // One that was taken up earlier has been found to be needed.
            let has_had = |earlier: Sequence| {
                (earlier..sequence).contains(&reached[lane as usize])
                    && !unsent.contains(&Ticket::FeedItem(lane, earlier))
            };
            match cache.numbered(lane, sequence).and_then(|cached| {
                feeds.select((&devices.settings, &devices.messages.sealer), now, cached, has_had)
            }) {
                Some(held) if held.due > now => {
                    self.next_due = Some(self.next_due.map_or(held.due, |due| due.min(held.due)));
                }
                Some(due) => items.push(Outgoing {
                    ticket,
                    label: due.label,
                    payload: Payload::Note(due.note),
                }),
                None => return false,
            }
            true
        };
        self.open.retain(|(ticket, mark)| mark.is_some() || offer(*ticket));
        for lane in Lane::ALL.into_iter().filter(|&lane| feeds.follow(lane)) {
            let taken = self
                .open
                .iter()
                .filter_map(|(ticket, _)| ticket.feed_item())
                .filter(|(each, _)| *each == lane);
            let mut room = WINDOWS[lane as usize].saturating_sub(taken.count());
            let mut later = cache.after(lane, self.reached[lane as usize]);
            while let Some(sequence) = later.next().filter(|_| room > 0) {
                self.reached[lane as usize] = sequence;
                if offer(Ticket::FeedItem(lane, sequence)) {
                    self.open.push((Ticket::FeedItem(lane, sequence), None));
                    room -= 1;
                }
            }
        }
        items.sort_by_key(|item| !matches!(item.ticket, Ticket::FeedItem(Lane::Urgent, _)));
        items
    }

    /// The changes among `items` that this connection has not been sent before.
    pub(crate) fn first_sendings(&mut self, items: &[Outgoing]) -> Vec<Sequence> {
        let repeats = std::mem::take(&mut self.repeats);
        let firsts = items.iter().filter(|item| !repeats.contains(&item.ticket));
        firsts.filter_map(|item| Some(item.ticket.feed_item()?.1)).collect()
    }

    /// The deliveries that are on their way, unless there is no room for more.
    pub(crate) fn open_unicast(&self) -> Option<Vec<DeliveryId>> {
        let open: Vec<_> = self.open.iter().filter_map(|(ticket, _)| ticket.unicast()).collect();
        (open.len() < UNICAST_WINDOW).then_some(open)
    }

    pub(crate) fn take_unicast(&mut self, unicast: Vec<Unicast>) -> Vec<Outgoing> {
        self.open.extend(unicast.iter().map(|each| (Ticket::Unicast(each.id), None)));
        unicast
            .into_iter()
            .map(|Unicast { id, label, payload }| Outgoing {
                ticket: Ticket::Unicast(id),
                label,
                payload,
            })
            .collect()
    }

    pub(crate) fn sent(&mut self, sent: Ticket, mark: Mark) {
        if let Some(entry) = self.open.iter_mut().rfind(|(ticket, _)| *ticket == sent) {
            entry.1 = Some(mark);
        }
    }

    pub(crate) fn marked(&self, is_meant: impl Fn(&Mark) -> bool) -> Vec<Ticket> {
        let meant = self.open.iter().filter(|(_, mark)| mark.as_ref().is_some_and(&is_meant));
        meant.map(|(ticket, _)| *ticket).collect()
    }

    pub(crate) fn close(&mut self, tickets: &[Ticket]) {
        self.open.retain(|(ticket, _)| !tickets.contains(ticket));
        self.open.shrink_to(4);
    }

    /// Has these sent again. A delivery is read anew for that, as it may have been withdrawn.
    pub(crate) fn reopen(&mut self, tickets: &[Ticket]) {
        self.open.retain_mut(|(ticket, mark)| {
            let is_meant = tickets.contains(ticket);
            if mark.take_if(|_| is_meant).is_some() && ticket.feed_item().is_some() {
                self.repeats.push(*ticket);
            }
            !is_meant || ticket.unicast().is_none()
        });
    }

    /// Goes through the message cache from its start, for a feed that was not followed until now.
    pub(crate) fn start_over(&mut self) {
        self.reached = Default::default();
        self.open.retain(|(ticket, _)| ticket.unicast().is_some());
    }
}
