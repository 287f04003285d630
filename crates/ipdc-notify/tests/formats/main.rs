//! Each format against bytes worked out from the standard, and against itself.

mod alerts;
mod areas;
mod descriptors;
mod filters;
mod messages;
mod rtp;
mod services;
mod signatures;

use ipdc_notify::*;
use proptest::prelude::*;

include!("../../../../testvectors/hex.rs");

fn seeded() -> ProptestConfig {
    ProptestConfig {
        rng_seed: proptest::test_runner::RngSeed::Fixed(102_832),
        ..ProptestConfig::default()
    }
}

fn list(elements: &[(u8, u16)]) -> FilterList {
    elements.iter().map(|&(id, value)| FilterElement::new(id, value)).collect()
}

/// Parses with the default limits, and returns the clauses departed from as well.
fn read<T>(
    parse: impl FnOnce(&mut ParseContext) -> Result<T, FormatError>,
) -> (T, Vec<&'static str>) {
    let mut context = ParseContext::default();
    let parsed = parse(&mut context).unwrap();
    (parsed, context.departures().iter().map(|each| each.clause).collect())
}
