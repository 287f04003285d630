//! What one connection has been given, and has not acknowledged.

use ipdc_headend::Timestamp;

use super::{Item, Mark};
use crate::devices::bulletins::{Feeds, Lane};
use crate::devices::heard::Heard;
use crate::devices::mail::{Letter, Mail};
use crate::outbox::DeliveryId;
use crate::service::Service;
use crate::store::messages::Sequence;

/// How much of each lane, and how much mail, may be unacknowledged before more has to wait.
const WINDOWS: [usize; 2] = [1024, 64];
const MAIL_WINDOW: usize = 2048;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Ticket {
    Mail(DeliveryId),
    Bulletin(Lane, Sequence),
}

impl Ticket {
    pub(super) const fn mail(self) -> Option<DeliveryId> {
        if let Self::Mail(id) = self { Some(id) } else { None }
    }

    const fn bulletin(self) -> Option<(Lane, Sequence)> {
        if let Self::Bulletin(lane, sequence) = self { Some((lane, sequence)) } else { None }
    }
}

#[derive(Debug, Default)]
pub(super) struct Pending {
    /// How far each lane has been looked through.
    reached: [Sequence; 2],
    /// Each with what would acknowledge it, or `None` while it is still to be sent.
    open: Vec<(Ticket, Option<Mark>)>,
    /// When the first bulletin that is held back falls due.
    pub(super) next_due: Option<Timestamp>,
}

impl Pending {
    pub(super) fn after(heard: &Heard) -> Self {
        let open =
            heard.open.iter().map(|&(lane, sequence)| (Ticket::Bulletin(lane, sequence), None));
        Self { reached: heard.reached, open: open.collect(), next_due: None }
    }

    pub(super) fn awaits_an_answer(&self) -> bool {
        self.open.iter().any(|(_, mark)| mark.is_some())
    }

    pub(super) fn heard(&self) -> Heard {
        Heard {
            reached: self.reached,
            open: self.open.iter().filter_map(|(ticket, _)| ticket.bulletin()).collect(),
        }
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
        let is_unsent = |(_, mark): &&(Ticket, Option<Mark>)| mark.is_none();
        let unsent: Vec<_> =
            self.open.iter().filter(is_unsent).map(|&(ticket, _)| ticket).collect();
        let reached = self.reached;
        // Whether it stays open.
        let mut offer = |ticket: Ticket| {
            // Another node may have been further than this one is yet.
            let Some((lane, sequence)) =
                ticket.bulletin().filter(|&(_, each)| each <= board.complete())
            else {
                return true;
            };
            // One that was taken up earlier has been found to be needed.
            let has_had = |earlier: Sequence| {
                (earlier..sequence).contains(&reached[lane as usize])
                    && !unsent.contains(&Ticket::Bulletin(lane, earlier))
            };
            match board
                .numbered(lane, sequence)
                .and_then(|posted| feeds.select(service, now, posted, has_had))
            {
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
            let taken = self
                .open
                .iter()
                .filter_map(|(ticket, _)| ticket.bulletin())
                .filter(|(each, _)| *each == lane);
            let mut room = WINDOWS[lane as usize].saturating_sub(taken.count());
            let mut later = board.after(lane, self.reached[lane as usize]);
            while let Some(sequence) = later.next().filter(|_| room > 0) {
                self.reached[lane as usize] = sequence;
                if offer(Ticket::Bulletin(lane, sequence)) {
                    self.open.push((Ticket::Bulletin(lane, sequence), None));
                    room -= 1;
                }
            }
        }
        items.sort_by_key(|item| !matches!(item.ticket, Ticket::Bulletin(Lane::Urgent, _)));
        items
    }

    /// The mail that is on its way, unless there is no room for more.
    pub(super) fn open_mail(&self) -> Option<Vec<DeliveryId>> {
        let open: Vec<_> = self.open.iter().filter_map(|(ticket, _)| ticket.mail()).collect();
        (open.len() < MAIL_WINDOW).then_some(open)
    }

    pub(super) fn take_mail(&mut self, mail: Vec<Mail>) -> Vec<Item> {
        self.open.extend(mail.iter().map(|each| (Ticket::Mail(each.id), None)));
        mail.into_iter()
            .map(|Mail { id, label, letter }| Item { ticket: Ticket::Mail(id), label, letter })
            .collect()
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
            !is_meant || ticket.mail().is_none()
        });
    }

    /// Goes through the board from its start, for a feed that was not followed until now.
    pub(super) fn start_over(&mut self) {
        self.reached = Default::default();
        self.open.retain(|(ticket, _)| ticket.mail().is_some());
    }
}
