//! Our codecs beside the crates `raptor-code` and `raptorq`, symbol by symbol.

use super::constants::raptorq::BLOCK_SIZES;
use super::fountain::Fountain;
use super::{Block, Encoder, FecScheme};

fn noise(length: usize) -> Vec<u8> {
    let mut data = vec![0; length];
    fastrand::Rng::with_seed(length as u64).fill(&mut data);
    data
}

fn repairs(scheme: FecScheme, block: &[u8], length: usize, ids: &[u32]) -> Vec<Vec<u8>> {
    let encoder = Encoder::new(scheme, block.to_vec().into(), length).unwrap();
    let write = |&esi: &u32| {
        let mut symbol = vec![0; length];
        encoder.write_repair(esi, &mut symbol);
        symbol
    };
    ids.iter().map(write).collect()
}

#[test]
fn raptors_symbols_are_those_of_raptor_code() {
    for k in (4..=300).chain([511, 1024, 2049, 8192]) {
        let (block, ids) =
            (noise(8 * k as usize), Vec::from_iter((k..k + 40).chain([65_520, 65_535])));
        let mut peer = raptor_code::SourceBlockEncoder::new(&block, k as usize).unwrap();
        let expected = ids
            .iter()
            .map(|&esi| peer.fountain(esi).into_iter().chain([0; 8]).take(8).collect::<Vec<u8>>());
        assert_eq!(
            repairs(FecScheme::Raptor, &block, 8, &ids),
            Vec::from_iter(expected),
            "K = {k}"
        );
    }
}

#[test]
fn raptorqs_symbols_are_those_of_raptorq() {
    for k in (1..=140).chain([255, 256, 1024, 2049, 10_000]) {
        let (block, ids) =
            (noise(8 * k as usize), Vec::from_iter((k..k + 40).chain([70_000, (1 << 24) - 200])));
        let config = raptorq::ObjectTransmissionInformation::new(block.len() as u64, 8, 1, 1, 1);
        let peer = raptorq::SourceBlockEncoder::new(0, &config, &block);
        let expected = ids.iter().map(|esi| peer.repair_packets(esi - k, 1)[0].data().to_vec());
        assert_eq!(
            repairs(FecScheme::RaptorQ, &block, 8, &ids),
            Vec::from_iter(expected),
            "K = {k}"
        );
    }
}

/// As the crate `flute` and zfec make them.
#[test]
fn reed_solomons_symbols_are_those_of_others() {
    assert_eq!(
        repairs(FecScheme::ReedSolomon, &[1, 2, 3, 4, 5, 6, 7, 8], 2, &[4, 5]),
        [[0x45, 0x13], [0x13, 0x5C]]
    );
}

/// A wrong number in a table would leave its system without a solution.
#[test]
fn block_lengths_across_both_tables_have_a_solution() {
    for k in (4..=8192).rev().step_by(199) {
        assert!(
            (&super::raptor::Raptor::new(k) as &dyn Fountain).schedule(0..k).is_ok(),
            "Raptor, K = {k}"
        );
    }
    for k in BLOCK_SIZES.iter().rev().step_by(60).map(|size| u32::from(size[0])) {
        assert!(
            (&super::raptorq::RaptorQ::new(k) as &dyn Fountain).schedule(0..k).is_ok(),
            "RaptorQ, K = {k}"
        );
    }
}

#[test]
fn a_block_is_decoded_from_exactly_the_symbols_that_the_crates_need() {
    let mut rng = fastrand::Rng::with_seed(1);
    for (scheme, round) in [FecScheme::Raptor, FecScheme::RaptorQ, FecScheme::ReedSolomon]
        .into_iter()
        .flat_map(|each| (0..300).map(move |round| (each, round)))
    {
        let k = if scheme.is_reed_solomon() {
            rng.u32(1..=127)
        } else {
            rng.choice([4, 10, 64, 128, 129, 400]).unwrap()
        };
        let (length, block) = (36, noise(36 * k as usize));
        let loss = rng.choice([0.05, 0.3, 1.0]).unwrap();
        let missing = Vec::from_iter((0..k).filter(|&esi| esi == round % k || rng.f64() < loss));
        let first = k + rng.u32(..if scheme.is_reed_solomon() { 2 } else { 60_000 });
        let ids = Vec::from_iter(
            (first..)
                .take(missing.len() + if scheme.is_reed_solomon() { 0 } else { rng.usize(..3) }),
        );
        let symbols = repairs(scheme, &block, length, &ids);
        let repairs = Vec::from_iter(ids.iter().copied().zip(symbols.iter().map(Vec::as_slice)));

        let mut source = block.clone();
        missing.iter().for_each(|&esi| source[esi as usize * length..][..length].fill(0xAA));
        let is_decoded = Block {
            source: &mut source,
            symbol_length: length,
            missing: &missing,
            repairs: &repairs,
        }
        .decode(scheme)
        .is_ok();
        let heard = (0..)
            .zip(block.chunks(length))
            .filter(|(esi, _)| !missing.contains(esi))
            .chain(repairs.iter().copied());
        let expected = match scheme {
            FecScheme::Raptor => {
                let mut peer = raptor_code::SourceBlockDecoder::new(k as usize);
                heard.for_each(|(esi, symbol)| peer.push_encoding_symbol(symbol, esi));
                peer.decode(block.len()).is_some()
            }
            FecScheme::RaptorQ => {
                let config = raptorq::ObjectTransmissionInformation::new(
                    block.len() as u64,
                    length as u16,
                    1,
                    1,
                    1,
                );
                let packets = heard.map(|(esi, symbol)| {
                    raptorq::EncodingPacket::new(raptorq::PayloadId::new(0, esi), symbol.to_vec())
                });
                raptorq::SourceBlockDecoder::new(0, &config, block.len() as u64)
                    .decode(packets)
                    .is_some()
            }
            _ => true,
        };
        assert_eq!(
            (is_decoded, source == block),
            (expected, expected),
            "{scheme:?}, K = {k}, {} missing",
            missing.len()
        );
    }
}

#[test]
fn decoding_stays_within_its_workspace_whichever_symbols_a_sender_chooses() {
    for (scheme, k, length) in [
        (FecScheme::Raptor, 4, 16),
        (FecScheme::RaptorQ, 1, 16),
        (FecScheme::RaptorQ, 128, 16),
        (FecScheme::Raptor, 256, 1400),
        (FecScheme::Raptor, 4096, 16),
        (FecScheme::RaptorQ, 4096, 16),
    ] {
        let code: Box<dyn Fountain> = match scheme {
            FecScheme::Raptor => Box::new(super::raptor::Raptor::new(k)),
            _ => Box::new(super::raptorq::RaptorQ::new(k)),
        };
        for least_degree in [1, 10] {
            let is_chosen = |&esi: &u32| {
                let mut neighbours = Vec::new();
                code.neighbours(esi, &mut neighbours);
                neighbours.len() >= least_degree
            };
            let (symbol, mut source) = (vec![1; length], vec![0; k as usize * length]);
            let repairs = Vec::from_iter(
                (k..).filter(is_chosen).take(k as usize + 40).map(|esi| (esi, &symbol[..])),
            );
            let block = Block {
                source: &mut source,
                symbol_length: length,
                missing: &Vec::from_iter(0..k),
                repairs: &repairs,
            };
            let peak = allocation_counter::measure(|| _ = block.decode(scheme)).bytes_max as usize;
            assert!(
                peak <= Block::workspace(k as usize, length),
                "{scheme:?}, K = {k}, degree {least_degree}: {peak}"
            );
        }
    }
}
