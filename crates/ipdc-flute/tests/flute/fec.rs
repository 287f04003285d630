//! Raptor and RaptorQ.
#![cfg(all(feature = "raptor", feature = "raptorq"))]

use std::collections::HashSet;

use ipdc_flute::{FecScheme, File, Packet, SenderConfig, Toi, Tsi};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

const CODES: [FecScheme; 2] = [FecScheme::Raptor, FecScheme::RaptorQ];

fn sender(config: SenderConfig, data: &[u8]) -> Sender {
    let mut sender = Sender::new(config, START).unwrap();
    sender.insert(File::new("a", data.to_vec())).unwrap();
    sender
}

fn symbol_ids(packets: &[Vec<u8>]) -> Vec<(u32, u32)> {
    let packets = packets.iter().map(|packet| Packet::parse(packet).unwrap());
    packets
        .filter(|packet| packet.toi() != Some(Toi::FDT))
        .map(|packet| packet.symbol_id().unwrap())
        .collect()
}

#[test]
fn each_round_has_new_repair_symbols_that_suffice_alone() {
    for code in CODES {
        let data = noise(100_000);
        let mut sender = sender(SenderConfig::new(Tsi(1)).fec(code, 25), &data);
        let rounds: Vec<_> = (0..5).map(|n| round(&mut sender, at(n))).collect();
        let ids = symbol_ids(&rounds[..4].concat());
        assert_eq!((ids.len(), ids.iter().collect::<HashSet<_>>().len()), (4 * 90, 4 * 90));
        assert_eq!(receive(&mut Receiver::default(), at(2), &rounds[2]), [file("a", &data)]);
        assert_eq!(symbol_ids(&rounds[4])[..72], ids[..72], "source symbols come again");
    }
}

#[test]
fn what_the_code_cannot_cover_survives_the_loss_of_any_one_packet() {
    for (code, length) in
        [(FecScheme::Raptor, 4200), (FecScheme::Raptor, 1), (FecScheme::RaptorQ, 1400)]
    {
        let packets =
            round(&mut sender(SenderConfig::new(Tsi(1)).fec(code, 25), &noise(length)), START);
        for lost in 0..packets.len() {
            let heard = [&packets[..lost], &packets[lost + 1..]].concat();
            assert_eq!(
                receive(&mut Receiver::default(), START, &heard),
                [file("a", noise(length))]
            );
        }
    }
}

#[test]
fn every_block_length_of_the_default_settings_codes_and_decodes() {
    for (code, symbols) in
        (4..=256).map(|k| (FecScheme::Raptor, k)).chain((2..=40).map(|k| (FecScheme::RaptorQ, k)))
    {
        let data = noise(16 * symbols - 3);
        let mut sender = sender(SenderConfig::new(Tsi(1)).symbol_length(16).fec(code, 400), &data);
        round(&mut sender, START);
        assert_eq!(
            receive(&mut Receiver::default(), at(1), &round(&mut sender, at(1))),
            [file("a", &data)]
        );
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 64, rng_seed: RngSeed::Fixed(5053), ..ProptestConfig::default() })]

    #[test]
    fn any_partitioning_gets_through_loss_and_reordering(
        code in prop::sample::select(&CODES[..]),
        length in 0..20_000usize,
        words in 16..100u16,
        sub_blocks in 1..8u8,
        block_length in 8..64u32,
        seed: u64,
    ) {
        let config = SenderConfig::new(Tsi(1)).fec(code, 50).symbol_length(4 * words);
        let data = noise(length);
        let mut sender = sender(config.sub_blocks(sub_blocks).max_block_length(block_length), &data);
        let mut packets: Vec<_> = (0..6).flat_map(|n| round(&mut sender, at(n))).collect();
        let mut rng = fastrand::Rng::with_seed(seed);
        packets.retain(|_| rng.f64() > 0.2);
        rng.shuffle(&mut packets);
        prop_assert_eq!(receive(&mut Receiver::default(), START, &packets), [file("a", &data)]);
    }
}

/// FDT packets take their whole OTI from the air, so they can carry any parameters to the codecs.
#[test]
fn no_parameters_from_the_air_upset_a_codec() {
    let mut rng = fastrand::Rng::with_seed(6330);
    let mut decoded = 0;
    for _ in 0..3000 {
        let mut receiver = Receiver::default();
        let mut pick = |choices: &[u8]| choices[rng.usize(..choices.len())];
        let (code, length, symbol) = (
            pick(&[1, 6, 2, 5, 129]),
            pick(&[0, 1, 3, 16, 17, 90, 255]),
            pick(&[0, 1, 2, 4, 7, 16]),
        );
        let (z, n, al) = (
            pick(&[0, 1, 1, 1, 2, 5, 255]),
            pick(&[0, 1, 1, 1, 2, 3, 255]),
            pick(&[0, 1, 1, 1, 2, 4]),
        );
        let oti = match code {
            1 => [0, 0, 0, 0, 0, length, 0, 0, 0, symbol, 0, z, n, al],
            5 => [0, 0, 0, 0, 0, length, 0, symbol, 8 * al + z % 2, n, 0, 0, 0, 0],
            2 | 129 => [0, 0, 0, 0, 0, length, 0, 0, 0, symbol, al / 4, z, 0, n],
            _ => [0, 0, 0, 0, length, 0, 0, symbol, z, 0, n, al, 0, 0],
        };
        for _ in 0..60 {
            let (block, esi) =
                (rng.u32(..2), if rng.bool() { rng.u32(..40) } else { u32::MAX - rng.u32(..40) });
            let id = match code {
                1 => (block << 16 | esi & 0xFFFF).to_be_bytes().to_vec(),
                6 => (block << 24 | esi & 0xFF_FFFF).to_be_bytes().to_vec(),
                129 => vec![0, 0, 0, block as u8, 0, z, 0, esi as u8],
                _ => vec![0, 0, block as u8, esi as u8],
            };
            let header = [0x10, 0x10, 8, code, 0, 0, 0, 0, 0, 1, 0, 0, 192, 0x10, 0, 0, 64, 4];
            let symbols = vec![7; usize::from(symbol) * rng.usize(1..3) + rng.usize(..2)];
            let packet = [&header[..], &oti, &id, &symbols].concat();
            receiver.handle_datagram(START, Datagram::new(SOURCE, GROUP, &packet)).ok();
        }
        // Whatever was put together is no XML, and is reported as that.
        decoded += usize::from(matches!(receiver.poll_event(), Some(Event::Failed(_))));
    }
    assert!(decoded > 200, "only {decoded} cases reached a decoder");
}
