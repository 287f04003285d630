//! All sessions and streams on one line: which of them sends the next datagram.

use std::net::SocketAddr;

use ipdc_flute::Priority;
use ipdc_notify::signature::Signer;
use ipdc_wire::lanes::{Lane, Lanes, Scheduler, Size};
use ipdc_wire::{FormatError, Timestamp};

use crate::channel::{Channel, FluteSession, Source};
use crate::descriptor_copy::DescriptorCopy;
use crate::document::RENEWAL_INTERVAL;
use crate::{Config, Numbering, signalling};

/// The lanes of all sources are scheduled as one, so an emergency on one channel waits no longer
/// for the traffic of another than for that of its own.
#[derive(Debug)]
pub(crate) struct Multiplex {
    pub(crate) signalling: Vec<FluteSession>,
    pub(crate) channels: Vec<Channel>,
    /// Only where there is a bootstrap session, which is the first of `signalling`.
    descriptor_copy: Option<DescriptorCopy>,
    /// Whether signalling has gone out since the emergencies' filter names did. A handset that has
    /// joined by it would take another district's alert for its own.
    owes_filter_names: bool,
    signer: Option<Signer>,
    /// When the signalling and the init containers were last signed.
    signed: Timestamp,
    /// Whether that was not the first time.
    is_renewed: bool,
    scheduler: Scheduler,
    /// Which source had the last turn in each lane.
    turns: [usize; Lane::COUNT],
    /// Scratch space: each source's ready lanes.
    ready: Vec<Lanes>,
}

impl Multiplex {
    pub(crate) fn new(
        config: &Config,
        now: Timestamp,
        numbering: &Numbering,
    ) -> Result<Self, FormatError> {
        config.check()?;
        let channels =
            config.channels.iter().map(|each| Channel::new(config, each, now, numbering));
        let descriptor = config.bootstrap.enabled.then(|| signalling::access_descriptor(config));
        Ok(Self {
            signalling: signalling::sessions(config, now, numbering)?,
            channels: channels.collect::<Result<_, _>>()?,
            descriptor_copy: descriptor
                .transpose()?
                .map(|each| DescriptorCopy::new(each, now, config.signer.as_ref())),
            signer: config.signer.clone(),
            signed: now,
            is_renewed: false,
            owes_filter_names: false,
            scheduler: Scheduler::default(),
            turns: [0; Lane::COUNT],
            ready: Vec::new(),
        })
    }

    /// Goes on with this signer. The messages have to be put again.
    pub(crate) fn sign_with(&mut self, signer: Signer, now: Timestamp) {
        for channel in &mut self.channels {
            channel.sign_with(Some(signer.clone()));
        }
        self.signer = Some(signer);
        self.renew_signatures(now);
    }

    /// A session without a free TOI keeps its files, which count for three more renewals.
    fn renew_signatures(&mut self, now: Timestamp) {
        let signer = self.signer.as_ref();
        for session in &mut self.signalling {
            session.put_documents(session.documents(), now, signer).ok();
        }
        if let Some(copy) = &mut self.descriptor_copy {
            copy.renew(now, signer, &mut self.signalling[0].sender);
        }
        for channel in &mut self.channels {
            channel.put_inits(now, Priority::Normal).ok();
        }
        (self.signed, self.is_renewed) = (now, true);
    }

    pub(crate) fn numbering(&self) -> Numbering {
        let mut numbering = Numbering::default();
        let of_channels = self.channels.iter().flat_map(|each| &each.flute);
        for session in self.signalling.iter().chain(of_channels) {
            session.note_in(&mut numbering);
        }
        numbering
    }

    /// Whether something has not yet gone out in full.
    pub(crate) fn has_new(&self) -> bool {
        self.has_stale()
            || self.channels.iter().any(Channel::has_deferred)
            || self.sources().any(Source::has_new)
    }

    /// When a datagram is next due, which may be in the past.
    pub(crate) fn poll_timeout(&self) -> Option<Timestamp> {
        let stale = self.has_stale().then_some(Timestamp::MIN);
        self.sources().filter_map(Source::poll_timeout).chain(stale).min()
    }

    /// Packs the aggregates that have changed.
    pub(crate) fn refresh(&mut self, now: Timestamp) {
        for channel in self.channels.iter_mut().filter(|each| each.has_stale()) {
            channel.refresh(now);
        }
    }

    /// Appends the next datagram if one is due, and returns where it goes and what it is.
    pub(crate) fn poll_transmit(
        &mut self,
        now: Timestamp,
        out: &mut Vec<u8>,
    ) -> Option<(SocketAddr, Lane)> {
        self.refresh(now);
        if self.signer.is_some() && now.since(self.signed) >= RENEWAL_INTERVAL {
            self.renew_signatures(now);
        }
        // Without the first signalling, nobody would find the rest. An ESG that is only signed again takes its turn.
        let leading =
            if self.is_renewed { usize::from(self.descriptor_copy.is_some()) } else { usize::MAX };
        if let Some(session) = self.signalling.iter_mut().take(leading).find(|each| each.has_new())
        {
            return Some((session.poll_transmit(now, out)?, Lane::Signalling));
        }
        if let Some(copy) = &mut self.descriptor_copy {
            copy.expire(now, &mut self.signalling[0].sender);
        }
        let (mut lane, index) = self.choose(now)?;
        if let Lane::Urgent(size) = lane
            && self.is_of_default_channel(index)
            && let Some(copy) = &mut self.descriptor_copy
        {
            let bootstrap = &mut self.signalling[0];
            copy.precede(size, now, &mut bootstrap.sender);
            if bootstrap.has_new() {
                self.owes_filter_names = true;
                return Some((bootstrap.poll_transmit(now, out)?, Lane::Signalling));
            }
            if std::mem::take(&mut self.owes_filter_names) {
                lane = self.lead_with_filter_names(index, now).unwrap_or(lane);
            }
        }
        self.owes_filter_names |= index < self.signalling.len();
        let start = out.len();
        let destination = match index.checked_sub(self.signalling.len()) {
            None => self.signalling[index].poll_transmit(now, out),
            Some(index) => {
                let mut sources = self.channels.iter_mut().flat_map(Channel::sources_mut);
                sources.nth(index)?.transmit(lane, now, out)
            }
        };
        self.scheduler.spend(lane, out.len() - start);
        Some((destination?, lane))
    }

    /// The size of the shortest emergency that has not yet gone out in full.
    pub(crate) fn new_emergency(&self, now: Timestamp) -> Option<Size> {
        let sources = self.channels.iter().flat_map(Channel::sources);
        let ready = sources.map(|each| each.ready_lanes(now)).fold(Lanes::default(), Lanes::union);
        Lane::ALL.into_iter().find_map(|lane| match lane {
            Lane::NewUrgent(size) if ready.contains(lane) => Some(size),
            _ => None,
        })
    }

    /// Returns the lane of the filter names, if the source at `index` now has them to send.
    fn lead_with_filter_names(&mut self, index: usize, now: Timestamp) -> Option<Lane> {
        let defaults = self.channels.iter_mut().filter(|each| each.settings.is_default());
        defaults.for_each(Channel::repeat_filter_names);
        let lane = Lane::NewUrgent(Size::Tiny);
        self.sources().nth(index)?.ready_lanes(now).contains(lane).then_some(lane)
    }

    /// The next lane, and the position of its next source among all.
    fn choose(&mut self, now: Timestamp) -> Option<(Lane, usize)> {
        let signalling = self.signalling.iter().map(|each| {
            let is_due = each.ready_lanes(now) != Lanes::default();
            Lanes::from_iter(is_due.then_some(Lane::Signalling))
        });
        let channels = self.channels.iter().flat_map(Channel::sources);
        self.ready.clear();
        self.ready.extend(signalling.chain(channels.map(|each| each.ready_lanes(now))));

        let all = self.ready.iter().copied().fold(Lanes::default(), Lanes::union);
        let lane = self.scheduler.choose(all)?;
        let (count, turn) = (self.ready.len(), &mut self.turns[lane.index()]);
        // New emergencies go in the order of the sources, which puts a payload before its trigger.
        let first = if matches!(lane, Lane::NewUrgent(_)) { 0 } else { *turn + 1 };
        let mut indices = (first..first + count).map(|index| index % count);
        *turn = indices.find(|&index| self.ready[index].contains(lane))?;
        Some((lane, *turn))
    }

    /// Whether the access descriptor leads to the source at this position.
    fn is_of_default_channel(&self, index: usize) -> bool {
        let mut owners =
            self.channels.iter().flat_map(|channel| channel.sources().map(move |_| channel));
        let owner = index.checked_sub(self.signalling.len()).and_then(|index| owners.nth(index));
        owner.is_some_and(|channel| channel.settings.is_default())
    }

    fn has_stale(&self) -> bool {
        self.channels.iter().any(Channel::has_stale)
    }

    fn sources(&self) -> impl Iterator<Item = &dyn Source> {
        let signalling = self.signalling.iter().map(|each| each as &dyn Source);
        signalling.chain(self.channels.iter().flat_map(Channel::sources))
    }
}
