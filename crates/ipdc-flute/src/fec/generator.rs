//! Each repair symbol as a sum of source symbols. That is the fastest way for a short block, and the only one for Reed-Solomon.

#[cfg(any(feature = "raptor", feature = "raptorq"))]
use std::sync::Arc;

use super::Shortfall;
use super::codec::Block;
use super::linear::{DenseSystem, add_terms};
#[cfg(any(feature = "raptor", feature = "raptorq"))]
use super::{fountain::Fountain, sparse::Schedule};

#[derive(Debug)]
pub(super) enum Generator {
    /// With the intermediate symbols of the block whose source symbol *i* is 1 in its byte *i* alone. Each encoding
    /// symbol of that block lists its own factors.
    #[cfg(any(feature = "raptor", feature = "raptorq"))]
    Fountain(Arc<dyn Fountain>, Box<Schedule>, Vec<u8>),
    #[cfg(feature = "reed-solomon")]
    ReedSolomon(super::reed_solomon::ReedSolomon),
}

impl Generator {
    #[cfg(any(feature = "raptor", feature = "raptorq"))]
    pub(super) fn of_fountain(code: Arc<dyn Fountain>, schedule: Schedule, k: usize) -> Self {
        let mut identity = vec![0; k * k];
        identity.iter_mut().step_by(k + 1).for_each(|byte| *byte = 1);
        let intermediate = schedule.run(k, |source| &identity[source * k..][..k]);
        Self::Fountain(code, Box::new(schedule), intermediate)
    }

    /// Writes the factor of each source symbol into `out`, which holds zeros.
    fn factors(&self, esi: u32, out: &mut [u8]) {
        match self {
            #[cfg(any(feature = "raptor", feature = "raptorq"))]
            Self::Fountain(code, schedule, intermediate) => {
                code.add_symbol(esi, (schedule, intermediate), out)
            }
            #[cfg(feature = "reed-solomon")]
            Self::ReedSolomon(code) => code.factors(esi, out),
        }
    }

    /// Adds a repair symbol of a block to `out`.
    pub(super) fn add_symbol(&self, esi: u32, source: &[u8], out: &mut [u8]) {
        let (length, factors) = (out.len(), &mut [0; 256][..source.len() / out.len()]);
        self.factors(esi, factors);
        add_terms(out, factors.iter().copied().zip(source.chunks_exact(length)));
    }

    /// Solves only for the symbols that are missing.
    pub(super) fn decode(
        &self,
        Block { source, symbol_length, missing, repairs }: Block<'_>,
    ) -> Result<(), Shortfall> {
        let k = source.len() / symbol_length;
        let (mut factors, mut system) =
            (vec![0; repairs.len() * k], DenseSystem::new(repairs.len(), missing.len()));
        for (equation, (&(esi, _), factors)) in
            repairs.iter().zip(factors.chunks_mut(k)).enumerate()
        {
            self.factors(esi, factors);
            for (factor, &unknown) in system.factors_mut(equation).iter_mut().zip(missing) {
                *factor = std::mem::take(&mut factors[unknown as usize]);
            }
        }
        let solution = system.solve()?;
        // What each repair symbol has beyond the source symbols that have come.
        let mut sides = vec![0; repairs.len() * symbol_length];
        for (equation, side) in sides
            .chunks_mut(symbol_length)
            .enumerate()
            .filter(|&(equation, _)| solution.needs(equation))
        {
            side.copy_from_slice(repairs[equation].1);
            add_terms(
                side,
                factors[equation * k..].iter().copied().zip(source.chunks_exact(symbol_length)),
            );
        }
        for (unknown, &esi) in missing.iter().enumerate() {
            let out = &mut source[esi as usize * symbol_length..][..symbol_length];
            out.fill(0);
            solution.add_unknown(unknown, &sides, out);
        }
        Ok(())
    }
}
