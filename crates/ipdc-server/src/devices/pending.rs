//! What one connection has been given, and has not acknowledged.

use ipdc_headend::Timestamp;

use super::bulletins::{Cursors, Feeds, Lane};
use super::link::{Item, Mark};
use super::mail::{Letter, Mail};
use crate::outbox::DeliveryId;
use crate::service::Service;
use crate::store::messages::Sequence;

/// How much may be unacknowledged before a lane waits. Emergencies have the most room.
const WINDOWS: [usize; 2] = [1024, 64];
const MAIL_WINDOW: usize = 512;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Ticket {
    Mail(DeliveryId),
    Bulletin(Lane, Sequence),
}

#[derive(Debug, Default)]
pub(super) struct Pending {
    /// How far each lane has been looked through.
    taken: Cursors,
    /// Each with what would acknowledge it, or `None` while it is still to be sent.
    open: Vec<(Ticket, Option<Mark>)>,
    /// When the first bulletin that is held back falls due.
    pub(super) next_due: Option<Timestamp>,
}

impl Pending {
    pub(super) fn from(heard: Cursors) -> Self {
        Self { taken: heard, ..Self::default() }
    }

    pub(super) fn awaits_an_answer(&self) -> bool {
        self.open.iter().any(|(_, mark)| mark.is_some())
    }

    /// How far nothing is left open.
    pub(super) fn heard(&self) -> Cursors {
        self.open.iter().fold(self.taken, |mut heard, (ticket, _)| {
            if let Ticket::Bulletin(lane, sequence) = *ticket {
                heard[lane] = heard[lane].min(Sequence(sequence.0 - 1));
            }
            heard
        })
    }

    /// The bulletins to send now. One that has been replaced meanwhile is dropped unsent.
    pub(super) fn bulletins(
        &mut self,
        service: &Service,
        feeds: &Feeds,
        now: Timestamp,
    ) -> Vec<Item> {
        let (board, mut items) = (service.board(), Vec::new());
        self.next_due = None;
        let mut offer = |ticket| {
            let Ticket::Bulletin(lane, sequence) = ticket else { return true };
            let found = board
                .numbered(lane, sequence)
                .and_then(|posted| feeds.select(service, now, posted));
            match found {
                Some(held) if held.due > now => {
                    self.next_due = Some(self.next_due.map_or(held.due, |due| due.min(held.due)));
                }
                Some(due) => {
                    items.push(Item { ticket, label: due.label, letter: Letter::Note(due.note) })
                }
                None => return false,
            }
            true
        };
        self.open.retain(|(ticket, mark)| mark.is_some() || offer(*ticket));
        for lane in Lane::ALL.into_iter().filter(|&lane| feeds.follow(lane)) {
            for sequence in board.after(lane, self.taken[lane]) {
                if self.open.len() >= WINDOWS[lane as usize] {
                    break;
                }
                self.taken[lane] = sequence;
                let ticket = Ticket::Bulletin(lane, sequence);
                self.open.extend(offer(ticket).then_some((ticket, None)));
            }
        }
        items.sort_by_key(|item| !matches!(item.ticket, Ticket::Bulletin(Lane::Urgent, _)));
        items
    }

    /// Those of a mailbox that are not on their way already.
    pub(super) fn mail(&mut self, mailbox: Vec<Mail>) -> Vec<Item> {
        let item = |Mail { id, label, letter }| Item { ticket: Ticket::Mail(id), label, letter };
        let is_new = |item: &Item| self.open.iter().all(|(ticket, _)| *ticket != item.ticket);
        let room = MAIL_WINDOW.saturating_sub(self.open.len());
        let items: Vec<_> = mailbox.into_iter().map(item).filter(is_new).take(room).collect();
        self.open.extend(items.iter().map(|item| (item.ticket, None)));
        items
    }

    pub(super) fn sent(&mut self, sent: Ticket, mark: Mark) {
        if let Some(entry) = self.open.iter_mut().rfind(|(ticket, _)| *ticket == sent) {
            entry.1 = Some(mark);
        }
    }

    pub(super) fn marked(&self, is_meant: impl Fn(&Mark) -> bool) -> Vec<Ticket> {
        let meant = self.open.iter().filter(|(_, mark)| mark.as_ref().is_some_and(&is_meant));
        meant.map(|(ticket, _)| *ticket).collect()
    }

    pub(super) fn close(&mut self, tickets: &[Ticket]) {
        self.open.retain(|(ticket, _)| !tickets.contains(ticket));
        self.open.shrink_to(4);
    }

    /// Has these sent again. Mail is read anew for that, as it may have been withdrawn.
    pub(super) fn reopen(&mut self, tickets: &[Ticket]) {
        self.open.retain_mut(|(ticket, mark)| {
            let is_meant = tickets.contains(ticket);
            mark.take_if(|_| is_meant);
            !is_meant || matches!(ticket, Ticket::Bulletin(..))
        });
    }

    /// Goes through the board from its start, for a feed that was not followed until now.
    pub(super) fn start_over(&mut self) {
        self.taken = Cursors::default();
        self.open.retain(|(ticket, _)| matches!(ticket, Ticket::Mail(_)));
    }
}
