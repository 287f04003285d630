//! When a node may send, and when another may take its place. Times are those of a steady clock.
//!
//! The lease decides while the store can be reached. A holder that cannot renew it does not know
//! whether the store is down or only it is cut off, so it listens: in the first case nobody can take
//! over and it must go on, and in the second it will hear its successor.

use std::time::Duration;

use crate::store::lease::Lease;

/// The pause between two renewals, and between two looks of a standby.
pub(crate) const RENEWAL_INTERVAL: Duration = Duration::from_millis(200);
/// How long a renewal holds, from when it was asked for.
const TERM: Duration = Duration::from_millis(1500);
/// How long a standby must see the lease stand still. It is more than the term.
const TAKEOVER_DELAY: Duration = Duration::from_secs(2);
/// A longer gap between two looks at the time means that the process has been frozen.
const FREEZE: Duration = Duration::from_secs(1);

#[derive(Debug)]
pub(crate) struct LeaderState {
    /// When the last renewal that succeeded was asked for. `None` on a standby.
    renewed: Option<Duration>,
    holdover: Duration,
    /// How long it takes to be sure that nobody else is sending.
    hearing: Duration,
    last_look: Duration,
    listens_until: Duration,
    /// Since when another has been heard without a break, and when last.
    rival: Option<(Duration, Duration)>,
}

impl LeaderState {
    /// `repeat` is how often a sender is heard.
    pub(crate) fn new(holdover: Duration, repeat: Duration) -> Self {
        let zero = Duration::ZERO;
        Self {
            renewed: None,
            holdover,
            hearing: repeat.saturating_mul(3),
            last_look: zero,
            listens_until: zero,
            rival: None,
        }
    }

    /// For the one node of a store that cannot be shared.
    pub(crate) fn for_good() -> Self {
        Self { renewed: Some(Duration::ZERO), ..Self::new(Duration::MAX, Duration::ZERO) }
    }

    /// Whether other nodes may take its place.
    pub(crate) const fn is_contested(&self) -> bool {
        !self.hearing.is_zero()
    }

    pub(crate) const fn is_holder(&self) -> bool {
        self.renewed.is_some()
    }

    pub(crate) fn begin(&mut self, asked: Duration) {
        self.renewed = Some(asked);
    }

    /// It does not undo an end that has come meanwhile.
    pub(crate) fn renew(&mut self, asked: Duration) {
        self.renewed = self.renewed.and(Some(asked));
    }

    pub(crate) fn end(&mut self) {
        self.renewed = None;
    }

    /// While its term runs, the other is its predecessor, and will give way. After that it falls
    /// silent: for a while after a stray packet, and for good once the other has kept on.
    pub(crate) fn hear_another(&mut self, now: Duration) {
        if self.renewed.is_some_and(|renewed| now.saturating_sub(renewed) >= TERM) {
            let since = self
                .rival
                .filter(|&(_, last)| now - last < self.hearing)
                .map_or(now, |(since, _)| since);
            self.rival = Some((since, now));
            self.renewed.take_if(|_| now - since >= self.hearing);
            self.doubt(now);
        }
    }

    /// It may have missed a successor, and so listens before it sends without the store.
    pub(crate) fn doubt(&mut self, now: Duration) {
        self.listens_until = now.saturating_add(self.hearing);
    }

    pub(crate) fn may_send(&mut self, now: Duration) -> bool {
        if now.saturating_sub(std::mem::replace(&mut self.last_look, now)) > FREEZE {
            self.doubt(now);
        }
        self.renewed
            .map(|renewed| now.saturating_sub(renewed))
            .is_some_and(|age| age < TERM || (age < self.holdover && now >= self.listens_until))
    }
}

/// A standby's watch over the lease. It compares no node's clock with another's.
#[derive(Debug, Default)]
pub(crate) struct LeaseWatcher(Option<(Lease, Duration)>);

impl LeaseWatcher {
    /// Whether the lease is free to take. After a failed read the watch starts over, which gives the
    /// holder time to renew when the store comes back.
    pub(crate) fn see(&mut self, now: Duration, lease: Option<Lease>) -> bool {
        let since =
            self.0.filter(|(earlier, _)| Some(*earlier) == lease).map_or(now, |(_, since)| since);
        self.0 = lease.map(|lease| (lease, since));
        lease.is_some_and(|lease| lease.holder.is_none() || now - since >= TAKEOVER_DELAY)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::ids::NodeId;

    const SECOND: Duration = Duration::from_secs(1);

    fn holder(holdover: Duration) -> LeaderState {
        let mut leader = LeaderState::new(holdover, SECOND);
        leader.begin(Duration::ZERO);
        leader
    }

    /// The first beat from `start` on at which `is_so`.
    fn first(start: Duration, mut is_so: impl FnMut(Duration) -> bool) -> Option<Duration> {
        (0..1000).map(|beats| start + beats * RENEWAL_INTERVAL).find(|&now| is_so(now))
    }

    #[test]
    fn a_standby_takes_over_after_the_term_and_within_three_seconds() {
        for phase in (0..=200).map(Duration::from_millis) {
            let (mut watcher, lease) =
                (LeaseWatcher::default(), Lease { holder: Some(NodeId(1)), beat: 7 });
            let taken = first(phase, |now| watcher.see(now, Some(lease))).unwrap();
            assert!(TERM < taken && taken + RENEWAL_INTERVAL < 3 * SECOND, "{taken:?}");
        }
    }

    #[test]
    fn an_outage_of_the_store_does_not_count_against_the_holder() {
        let (mut watcher, lease) =
            (LeaseWatcher::default(), Lease { holder: Some(NodeId(1)), beat: 7 });
        let read = |now: Duration| Some(lease).filter(|_| !(SECOND..60 * SECOND).contains(&now));
        assert_eq!(
            first(Duration::ZERO, |now| watcher.see(now, read(now))),
            Some(60 * SECOND + TAKEOVER_DELAY)
        );
        assert!(LeaseWatcher::default().see(Duration::ZERO, Some(Lease { holder: None, ..lease })));
    }

    #[test]
    fn without_the_store_the_holder_goes_on_until_its_holdover_ends() {
        for (holdover, end) in
            [(100 * SECOND, 100 * SECOND), (Duration::ZERO, 8 * RENEWAL_INTERVAL)]
        {
            let mut leader = holder(holdover);
            assert_eq!(first(Duration::ZERO, |now| !leader.may_send(now)), Some(end));
        }
    }

    #[test]
    fn it_gives_way_to_a_successor_for_good_but_not_to_its_predecessor() {
        let mut leader = holder(Duration::MAX);
        leader.hear_another(SECOND);
        assert!(leader.may_send(SECOND));
        (2..=5).for_each(|seconds| leader.hear_another(seconds * SECOND));
        leader.renew(SECOND);
        assert_eq!(first(5 * SECOND, |now| leader.may_send(now)), None);
    }

    #[test]
    fn a_stray_packet_silences_it_only_for_a_while() {
        let mut leader = holder(Duration::MAX);
        assert!(leader.may_send(SECOND));
        leader.hear_another(2 * SECOND);
        assert_eq!(first(2 * SECOND, |now| leader.may_send(now)), Some(5 * SECOND));
    }

    #[test]
    fn after_a_freeze_it_listens_before_it_sends() {
        let mut leader = holder(Duration::MAX);
        assert_eq!(first(10 * SECOND, |now| leader.may_send(now)), Some(13 * SECOND));
        assert!(LeaderState::for_good().may_send(10 * SECOND));
    }
}
