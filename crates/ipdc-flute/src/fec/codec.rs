//! One source block, encoded or decoded in the way that is fastest for its length.

use std::cell::RefCell;
use std::sync::Arc;

use bytes::Bytes;

use super::generator::Generator;
use super::{FecScheme, Shortfall};
#[cfg(any(feature = "raptor", feature = "raptorq"))]
use super::{fountain::Fountain, sparse::Schedule};

/// Up to so many source symbols, a repair symbol is made straight from them. That takes half of them, or all,
/// where the way through the intermediate symbols takes about 25 steps for each source symbol, and then 5.
const MAX_SHORT_BLOCK: usize = 128;
/// With more missing symbols, that way is the faster one for decoding, however short the block.
const MAX_SOLVED_DIRECTLY: usize = 48;

/// An object has blocks of two lengths, and a few objects are under way at a time.
const CACHED_PLANS: usize = 4;
/// The plan of a longer block would hold too much memory for too long, and saves little of its time.
const MAX_CACHED_BLOCK: usize = 2048;

/// A scheme, and a number of source symbols.
type PlanKey = (FecScheme, usize);

thread_local! {
    /// The one that was used last is last.
    static PLANS: RefCell<Vec<(PlanKey, Arc<Plan>)>> = const { RefCell::new(Vec::new()) };
}

/// What has been solved once for all blocks of one length.
#[derive(Debug)]
enum Plan {
    Direct(Generator),
    /// With the steps from the source symbols to the intermediate ones.
    #[cfg(any(feature = "raptor", feature = "raptorq"))]
    Intermediate(Arc<dyn Fountain>, Schedule),
}

impl Plan {
    fn of(scheme: FecScheme, k: usize) -> Option<Arc<Self>> {
        let cached = PLANS.try_with(|plans| {
            plans.borrow_mut().extract_if(.., |(key, _)| *key == (scheme, k)).next()
        });
        let plan = match cached {
            Ok(Some((_, plan))) => plan,
            _ => Arc::new(Self::solve(scheme, k)?),
        };
        let keep = |plans: &RefCell<Vec<_>>| {
            let mut plans = plans.borrow_mut();
            if plans.len() == CACHED_PLANS {
                plans.remove(0);
            }
            plans.push(((scheme, k), plan.clone()));
        };
        if k <= MAX_CACHED_BLOCK {
            PLANS.try_with(keep).ok();
        }
        Some(plan)
    }

    fn solve(scheme: FecScheme, k: usize) -> Option<Self> {
        #[cfg(any(feature = "raptor", feature = "raptorq"))]
        if let Some(code) = fountain(scheme, k) {
            let schedule = code.schedule(0..k as u32).ok()?;
            return Some(match k {
                ..=MAX_SHORT_BLOCK => Self::Direct(Generator::of_fountain(code, schedule, k)),
                _ => Self::Intermediate(code, schedule),
            });
        }
        #[cfg(feature = "reed-solomon")]
        if scheme.is_reed_solomon() {
            return Some(Self::Direct(Generator::ReedSolomon(
                super::reed_solomon::ReedSolomon::new(k),
            )));
        }
        None
    }
}

#[cfg(any(feature = "raptor", feature = "raptorq"))]
fn fountain(scheme: FecScheme, k: usize) -> Option<Arc<dyn Fountain>> {
    match scheme {
        #[cfg(feature = "raptor")]
        FecScheme::Raptor => Some(Arc::new(super::raptor::Raptor::new(k as u32))),
        #[cfg(feature = "raptorq")]
        FecScheme::RaptorQ => Some(Arc::new(super::raptorq::RaptorQ::new(k as u32))),
        _ => None,
    }
}

/// Makes the repair symbols of a block.
#[derive(Debug)]
pub(crate) struct Encoder {
    plan: Arc<Plan>,
    /// The source symbols or the intermediate ones, as the plan needs.
    symbols: Bytes,
}

impl Encoder {
    /// `block` is padded to whole symbols. `None` where the code does not apply to it.
    pub(crate) fn new(scheme: FecScheme, block: Bytes, symbol_length: usize) -> Option<Self> {
        let k = block.len() / symbol_length;
        let plan = scheme.codes(k).then(|| Plan::of(scheme, k))??;
        let symbols = match &*plan {
            Plan::Direct(_) => block,
            #[cfg(any(feature = "raptor", feature = "raptorq"))]
            Plan::Intermediate(_, schedule) => schedule
                .run(symbol_length, |source| &block[source * symbol_length..][..symbol_length])
                .into(),
        };
        Some(Self { plan, symbols })
    }

    /// Writes repair symbol `esi` into `out`, which is one symbol of zeros.
    pub(crate) fn write_repair(&self, esi: u32, out: &mut [u8]) {
        match &*self.plan {
            Plan::Direct(generator) => generator.add_symbol(esi, &self.symbols, out),
            #[cfg(any(feature = "raptor", feature = "raptorq"))]
            Plan::Intermediate(code, schedule) => {
                code.add_symbol(esi, (schedule, &self.symbols), out)
            }
        }
    }
}

/// A block with gaps, and what there is towards filling them.
#[derive(Debug)]
pub(crate) struct Block<'a> {
    /// All source symbols, of which the missing ones may hold anything.
    pub(crate) source: &'a mut [u8],
    pub(crate) symbol_length: usize,
    /// Their IDs, in order.
    pub(crate) missing: &'a [u32],
    /// Whole repair symbols with their IDs, no two alike.
    pub(crate) repairs: &'a [(u32, &'a [u8])],
}

impl Block<'_> {
    /// Fills the gaps in place. The code must [apply](FecScheme::codes) to the block.
    pub(crate) fn decode(self, scheme: FecScheme) -> Result<(), Shortfall> {
        let k = self.source.len() / self.symbol_length;
        #[cfg(any(feature = "raptor", feature = "raptorq"))]
        if (k > MAX_SHORT_BLOCK || self.missing.len() > MAX_SOLVED_DIRECTLY)
            && let Some(code) = fountain(scheme, k)
        {
            return self.decode_through_intermediate(&*code);
        }
        match Plan::of(scheme, k).as_deref() {
            Some(Plan::Direct(generator)) => generator.decode(self),
            _ => Err(Shortfall(1)),
        }
    }

    #[cfg(any(feature = "raptor", feature = "raptorq"))]
    fn decode_through_intermediate(self, code: &(dyn Fountain + 'static)) -> Result<(), Shortfall> {
        let Self { source, symbol_length, missing, repairs } = self;
        let mut gaps = missing.iter().copied().peekable();
        let present = (0..)
            .zip(source.chunks_exact(symbol_length))
            .filter(|(esi, _)| gaps.next_if_eq(esi).is_none());
        let symbols = Vec::from_iter(present.chain(repairs.iter().copied()));
        let schedule = code.schedule(symbols.iter().map(|&(esi, _)| esi))?;
        let symbol = |number: usize| symbols[number].1;
        let mut intermediate = schedule.run_to_inactive(symbol_length, &symbol);
        let is_whole = schedule.is_worth_finishing(missing.len());
        if is_whole {
            schedule.finish(&mut intermediate, &symbol);
        }
        let mut neighbours = Vec::new();
        for &esi in missing {
            let out = &mut source[esi as usize * symbol_length..][..symbol_length];
            out.fill(0);
            neighbours.clear();
            code.neighbours(esi, &mut neighbours);
            schedule.add_sum(&neighbours, &intermediate, out);
            if !is_whole {
                schedule.add_inactive_share(&neighbours, &intermediate, out);
            }
        }
        Ok(())
    }

    /// A generous estimate of the memory that decoding a block of `k` symbols takes.
    pub(crate) const fn workspace(k: usize, symbol_length: usize) -> usize {
        let intermediate = k + k / 16 + 64;
        // The inactive symbols are at most 10 times the root of that, and their dense system twice their square.
        let inactive = 10 * intermediate.isqrt() + 96;
        let inactive = if inactive < intermediate { inactive } else { intermediate };
        (intermediate + inactive) * symbol_length
            + intermediate * (320 + inactive / 8)
            + 3 * inactive * inactive
    }
}
