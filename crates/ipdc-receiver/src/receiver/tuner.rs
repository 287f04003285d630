//! The DVB-H link layer in front of the receiver.

use std::collections::BTreeSet;

use ipdc_link::{Decapsulator, Framer, Pid};
use ipdc_wire::{Group, Now, Timestamp};

use super::Receiver;

#[derive(Debug)]
pub(super) struct Tuner {
    framer: Framer,
    /// It runs on the steady clock.
    decapsulator: Decapsulator,
    /// The groups that it has been told to look for.
    groups: BTreeSet<Group>,
    channel_datagrams: u64,
}

impl Tuner {
    pub(super) fn follow(&mut self, groups: &BTreeSet<Group>) {
        if self.groups != *groups {
            self.groups.clone_from(groups);
            self.decapsulator.set_groups(groups.iter().map(|group| group.address.ip()));
        }
    }
}

impl Receiver {
    /// Takes the next bytes of a DVB-H transport stream: packets of 188 or 204 bytes, in pieces of any length. It finds the
    /// groups by itself, so the events to join and leave need no answer.
    ///
    /// Frames are repaired within three sixteenths of [`Limits::memory`](crate::Limits::memory). The largest needs a limit of 2 MiB.
    ///
    /// ```
    /// # let (now, from_the_tuner) = (ipdc_receiver::Timestamp::default(), [0; 0]);
    /// let mut receiver = ipdc_receiver::Receiver::new(ipdc_receiver::Config::new(), now);
    /// receiver.handle_transport_stream(now, &from_the_tuner);
    /// while let Some(event) = receiver.poll_event() {
    ///     println!("{event:?}");
    /// }
    /// if let Some(time) = receiver.sleep_until() {
    ///     println!("the radio must be receiving again at {time}");
    /// }
    /// ```
    pub fn handle_transport_stream(&mut self, now: impl Into<Now>, bytes: &[u8]) {
        let now = now.into();
        self.handle_timeout(now);
        let mut tuner = self.take_tuner();
        let mut framer = std::mem::take(&mut tuner.framer);
        framer.push(bytes, &mut |packet| {
            if Pid::of(packet) != Pid::NULL {
                self.decapsulate(now, &mut tuner, |decapsulator, time, mut deliver| {
                    decapsulator.handle_packet(time, packet, &mut deliver)
                });
            }
        });
        tuner.framer = framer;
        self.tuner = Some(tuner);
    }

    /// Takes a whole section with its CRC, from a tuner that filters the [`pids`](Self::pids) by itself.
    pub fn handle_section(&mut self, now: impl Into<Now>, pid: Pid, section: &[u8]) {
        let now = now.into();
        self.handle_timeout(now);
        let mut tuner = self.take_tuner();
        self.decapsulate(now, &mut tuner, |decapsulator, time, mut deliver| {
            decapsulator.handle_section(time, pid, section, &mut deliver)
        });
        self.tuner = Some(tuner);
    }

    /// The PIDs that it needs, in order. They change as tables come and as groups are joined, so ask again after each
    /// section or event.
    pub fn pids(&self) -> Vec<Pid> {
        match &self.tuner {
            Some(tuner) => tuner.decapsulator.pids(),
            None => Decapsulator::new(0).pids(),
        }
    }

    /// When the next burst that it needs begins, on the wall clock as last given. The radio may sleep if it can be
    /// receiving again by then. Nothing is lost by that, and no alert is later.
    ///
    /// `None` while the radio has to stay on. Ask after each call that has given it packets or sections.
    pub fn sleep_until(&self) -> Option<Timestamp> {
        let time = self.tuner.as_ref()?.decapsulator.sleep_until()?;
        Some(time.shifted(self.pipeline.clock.wall_offset()))
    }

    /// How many datagrams of its channels, the bootstrap session aside, have come from the tuner.
    #[doc(hidden)]
    pub fn channel_datagrams(&self) -> u64 {
        self.tuner.as_ref().map_or(0, |tuner| tuner.channel_datagrams)
    }

    pub(super) fn burst_deadline(&self) -> Option<Timestamp> {
        let time = self.tuner.as_ref()?.decapsulator.poll_timeout()?;
        Some(time.shifted(self.pipeline.clock.wall_offset()))
    }

    pub(super) fn end_overdue_bursts(&mut self, now: Now) {
        if let Some(mut tuner) = self.tuner.take() {
            self.decapsulate(now, &mut tuner, |decapsulator, time, mut deliver| {
                decapsulator.handle_timeout(time, &mut deliver)
            });
            self.tuner = Some(tuner);
        }
    }

    fn take_tuner(&mut self) -> Box<Tuner> {
        self.tuner.take().unwrap_or_else(|| {
            let decapsulator = Decapsulator::new(self.pipeline.link_allowance());
            let mut tuner = Tuner {
                framer: Framer::default(),
                decapsulator,
                groups: BTreeSet::new(),
                channel_datagrams: 0,
            };
            tuner.follow(&self.groups);
            Box::new(tuner)
        })
    }

    /// Gives `work` the steady time, and takes the IP packets that come of it.
    fn decapsulate(
        &mut self,
        now: Now,
        tuner: &mut Tuner,
        work: impl FnOnce(&mut Decapsulator, Timestamp, &mut dyn FnMut(&[u8])),
    ) {
        let clock = &self.pipeline.clock;
        let time = clock.wall_now().shifted(clock.wall_offset().saturating_neg());
        work(&mut tuner.decapsulator, time, &mut |packet| {
            let datagram = ipdc_link::udp_in(packet);
            if let Some(datagram) =
                datagram.filter(|each| self.groups.iter().any(|group| group.admits(each)))
            {
                tuner.channel_datagrams += u64::from(!self.is_bootstrap(datagram.destination));
                self.handle_datagram(now, datagram);
            }
        });
        tuner.follow(&self.groups);
        self.pipeline.clock.senders.slicing_delay = tuner.decapsulator.period().as_nanos() as i64;
        let memory = tuner.decapsulator.memory();
        if memory > std::mem::replace(&mut self.pipeline.link_memory, memory) {
            self.flute.shrink_to(self.pipeline.flute_allowance());
        }
    }
}
