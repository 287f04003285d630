//! Which queue of a carousel gets the next packet.
//!
//! Urgent objects queue by size, so that a short warning never waits for a long one. Short ones go
//! ahead of everything, on up to half of the line. Nothing is starved.

/// How long an urgent object is. Objects of one size take turns whole, so a receiver has only a
/// few unfinished at a time.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Size {
    /// One packet.
    Tiny,
    /// Up to 4 packets.
    Short,
    /// Up to 32.
    Medium,
    /// Up to 256.
    Large,
    /// More.
    Huge,
}

impl Size {
    const ALL: [Self; 5] = [Self::Tiny, Self::Short, Self::Medium, Self::Large, Self::Huge];
    const BRIEF: [Self; 2] = [Self::Tiny, Self::Short];

    /// The size of an object of so many bytes.
    pub const fn of(bytes: usize) -> Self {
        match bytes.div_ceil(PACKET as usize) {
            0..=1 => Self::Tiny,
            2..=4 => Self::Short,
            5..=32 => Self::Medium,
            33..=256 => Self::Large,
            _ => Self::Huge,
        }
    }
}

/// A queue of a carousel. "New" lasts until an object has gone out once.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Lane {
    /// Urgent objects that are new.
    NewUrgent(Size),
    /// Their repeats.
    Urgent(Size),
    /// Other new objects.
    New,
    /// Their repeats.
    Repeat,
    /// What leads receivers to the rest.
    Signalling,
}

impl Lane {
    /// How many there are.
    pub const COUNT: usize = 13;

    /// Every lane, in the order of [`index`](Self::index).
    pub const ALL: [Self; Self::COUNT] = [
        Self::NewUrgent(Size::Tiny),
        Self::NewUrgent(Size::Short),
        Self::NewUrgent(Size::Medium),
        Self::NewUrgent(Size::Large),
        Self::NewUrgent(Size::Huge),
        Self::Urgent(Size::Tiny),
        Self::Urgent(Size::Short),
        Self::Urgent(Size::Medium),
        Self::Urgent(Size::Large),
        Self::Urgent(Size::Huge),
        Self::New,
        Self::Repeat,
        Self::Signalling,
    ];

    /// Its place in a table of [`COUNT`](Self::COUNT) queues.
    pub const fn index(self) -> usize {
        match self {
            Self::NewUrgent(size) => size as usize,
            Self::Urgent(size) => 5 + size as usize,
            Self::New => 10,
            Self::Repeat => 11,
            Self::Signalling => 12,
        }
    }

    /// Whether its objects have not yet gone out once.
    pub const fn is_new(self) -> bool {
        matches!(self, Self::NewUrgent(_) | Self::New)
    }
}

/// A set of lanes.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Lanes(u16);

impl Lanes {
    /// Adds a lane.
    pub const fn insert(&mut self, lane: Lane) {
        self.0 |= 1 << lane.index();
    }

    /// Whether it has this lane.
    pub const fn contains(self, lane: Lane) -> bool {
        self.0 & 1 << lane.index() != 0
    }

    /// The lanes of both sets.
    #[must_use]
    pub const fn union(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    fn has_any(self, lane: fn(Size) -> Lane, sizes: &[Size]) -> bool {
        sizes.iter().any(|&size| self.contains(lane(size)))
    }
}

impl FromIterator<Lane> for Lanes {
    fn from_iter<I: IntoIterator<Item = Lane>>(lanes: I) -> Self {
        let mut set = Self::default();
        for lane in lanes {
            set.insert(lane);
        }
        set
    }
}

/// The bytes of a full packet, roughly.
const PACKET: i32 = 1400;

/// How many bytes of one brief size may go ahead of other traffic in a row.
const MAX_CREDIT: i32 = 5 * PACKET;

/// For this many packets, new brief objects also go ahead of the repeats of briefer ones.
const BRIEF_BURST: u32 = 8;

/// For this many packets, about 180 KB, new urgent objects yield only to brief ones.
const URGENT_BURST: u32 = 128;

#[derive(Debug, Clone, Copy)]
enum Turn {
    NewUrgent,
    LongUrgent,
    Other(Lane),
}

/// The shares of what is left. With nothing new, long urgent objects get as much as other repeats.
const TURNS: [Turn; 8] = [
    Turn::NewUrgent,
    Turn::LongUrgent,
    Turn::NewUrgent,
    Turn::Other(Lane::New),
    Turn::NewUrgent,
    Turn::Other(Lane::Repeat),
    Turn::NewUrgent,
    Turn::Other(Lane::New),
];

/// Chooses a lane for each packet. Call [`choose`](Self::choose), then [`spend`](Self::spend).
#[derive(Debug)]
pub struct Scheduler {
    /// The bytes that each brief size may send out of turn. Every longer packet earns it as many.
    credits: [i32; 2],
    brief_burst: u32,
    urgent_burst: u32,
    turn: usize,
    /// The size that was last served, of new objects and of repeats.
    size_turns: [usize; 2],
    has_signalled: bool,
}

impl Default for Scheduler {
    fn default() -> Self {
        Self {
            credits: [MAX_CREDIT; 2],
            brief_burst: 0,
            urgent_burst: 0,
            turn: 0,
            size_turns: [0; 2],
            has_signalled: false,
        }
    }
}

impl Scheduler {
    /// Whether a new urgent object would get the next packet out of turn.
    pub const fn allows_burst(&self) -> bool {
        self.urgent_burst < URGENT_BURST
    }

    /// The lane for the next packet, among those that have one ready.
    #[inline]
    pub fn choose(&mut self, ready: Lanes) -> Option<Lane> {
        if !ready.has_any(Lane::NewUrgent, &Size::BRIEF) {
            self.brief_burst = 0;
        }
        if !ready.has_any(Lane::NewUrgent, &Size::ALL) {
            self.urgent_burst = 0;
        }
        if ready.0.is_power_of_two() {
            return Some(Lane::ALL[ready.0.trailing_zeros() as usize]);
        }
        self.out_of_turn(ready).or_else(|| self.in_turn(ready)).or_else(|| {
            Size::BRIEF.map(Lane::Urgent).into_iter().find(|&lane| ready.contains(lane))
        })
    }

    /// Notes that a packet of `bytes` has gone out of `lane`.
    #[inline]
    pub fn spend(&mut self, lane: Lane, bytes: usize) {
        let size = match lane {
            Lane::NewUrgent(size) | Lane::Urgent(size) => size,
            Lane::New | Lane::Repeat | Lane::Signalling => Size::Huge,
        };
        for (credit, brief) in self.credits.iter_mut().zip(Size::BRIEF) {
            if brief == size {
                *credit = (*credit - bytes as i32).max(-PACKET);
            } else if brief < size {
                *credit = (*credit + bytes as i32).min(MAX_CREDIT);
            }
        }
        if matches!(lane, Lane::NewUrgent(_)) {
            self.urgent_burst = self.urgent_burst.saturating_add(1);
            self.brief_burst = self.brief_burst.saturating_add(1);
        }
    }

    fn out_of_turn(&mut self, ready: Lanes) -> Option<Lane> {
        let first = |lanes: [Lane; 2]| lanes.into_iter().find(|&lane| ready.contains(lane));
        if self.brief_burst < BRIEF_BURST
            && let Some(lane) = first(Size::BRIEF.map(Lane::NewUrgent))
        {
            return Some(lane);
        }
        for (size, credit) in Size::BRIEF.into_iter().zip(self.credits) {
            if credit > 0
                && let Some(lane) = first([Lane::NewUrgent(size), Lane::Urgent(size)])
            {
                return Some(lane);
            }
        }
        // Without signalling, a receiver that is switched on during a burst would find nothing.
        if ready.contains(Lane::Signalling) && !std::mem::replace(&mut self.has_signalled, true) {
            return Some(Lane::Signalling);
        }
        self.has_signalled = false;
        if self.allows_burst() { self.take(Turn::NewUrgent, ready) } else { None }
    }

    fn in_turn(&mut self, ready: Lanes) -> Option<Lane> {
        for _ in 0..TURNS.len() {
            self.turn = (self.turn + 1) % TURNS.len();
            if let Some(lane) = self.take(TURNS[self.turn], ready) {
                return Some(lane);
            }
        }
        ready.contains(Lane::Signalling).then_some(Lane::Signalling)
    }

    /// The lane that has this turn, if it is ready. Within a turn, the sizes alternate.
    fn take(&mut self, turn: Turn, ready: Lanes) -> Option<Lane> {
        let (lane, sizes, last): (fn(Size) -> Lane, _, _) = match turn {
            Turn::Other(lane) => return ready.contains(lane).then_some(lane),
            Turn::NewUrgent => (Lane::NewUrgent, &Size::ALL[..], &mut self.size_turns[0]),
            Turn::LongUrgent => {
                (Lane::Urgent, &Size::ALL[Size::BRIEF.len()..], &mut self.size_turns[1])
            }
        };
        let mut positions = (1..=sizes.len()).map(|step| (*last + step) % sizes.len());
        *last = positions.find(|&position| ready.contains(lane(sizes[position])))?;
        Some(lane(sizes[*last]))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// How many of 8,000 full packets each lane gets while all of them stay ready.
    fn shares<const N: usize>(lanes: [Lane; N]) -> [usize; N] {
        let (mut scheduler, mut counts) = (Scheduler::default(), [0; Lane::COUNT]);
        for _ in 0..8000 {
            let lane = scheduler.choose(lanes.into_iter().collect()).unwrap();
            scheduler.spend(lane, PACKET as usize);
            counts[lane.index()] += 1;
        }
        lanes.map(|lane| counts[lane.index()])
    }

    #[test]
    fn a_brief_size_gets_half_of_what_briefer_ones_leave() {
        let sizes = [Size::Tiny, Size::Short, Size::Huge].map(Lane::Urgent);
        let counts = shares([sizes[0], sizes[1], sizes[2], Lane::Repeat]);
        for (count, expected) in counts.into_iter().zip([4000, 2000, 1000, 1000]) {
            assert!(count.abs_diff(expected) < 10, "{counts:?}");
        }
    }

    #[test]
    fn every_set_of_lanes_is_served_and_no_ordinary_or_long_lane_is_starved() {
        for bits in 1..1 << Lane::COUNT {
            let chosen = Scheduler::default().choose(Lanes(bits));
            assert!(chosen.is_some_and(|lane| Lanes(bits).contains(lane)), "{bits:b}");
        }
        let counts = shares(Lane::ALL);
        let long = Lane::Urgent(Size::Medium).index();
        assert!(counts[long..].iter().all(|&count| count > 20), "{counts:?}");
    }
}
