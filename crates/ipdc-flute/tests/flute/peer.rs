//! Both ways with the `flute` crate, an independent implementation.

use std::rc::Rc;
use std::time::SystemTime;

use flute::core::lct::Cenc;
use flute::core::{Oti, UDPEndpoint};
use flute::receiver::MultiReceiver;
use flute::receiver::writer::ObjectWriterBufferBuilder;
use flute::sender::{Config, ObjectDesc, Profile, TransferConfig};
use ipdc_flute::{Compression, File, SenderConfig, Tsi};

use super::*;

fn system_time() -> SystemTime {
    SystemTime::UNIX_EPOCH + Duration::from_secs(START.unix_seconds() as u64)
}

fn endpoint() -> UDPEndpoint {
    UDPEndpoint::new(None, GROUP.ip().to_string(), GROUP.port())
}

fn samples(lengths: &[usize]) -> Files {
    let mut files: Files =
        lengths.iter().map(|&length| file(&format!("file:///{length}"), noise(length))).collect();
    files.sort();
    files
}

fn peer_sends(files: &Files, oti: &Oti, config: &Config, cenc: Cenc) -> Vec<Vec<u8>> {
    let mut sender = flute::sender::Sender::new(endpoint(), 1, oti, config);
    for (location, data) in files {
        let (url, transfer) =
            (url::Url::parse(location).unwrap(), TransferConfig { cenc, ..Default::default() });
        sender
            .add_object(
                0,
                ObjectDesc::create_from_buffer(data.clone(), "a/b", &url, true, transfer).unwrap(),
            )
            .unwrap();
    }
    sender.publish(system_time()).unwrap();
    std::iter::from_fn(|| sender.read(system_time())).collect()
}

fn we_send(files: &Files, config: SenderConfig) -> Sender {
    let mut sender = Sender::new(config, START).unwrap();
    for (location, data) in files.iter().cloned() {
        sender
            .insert(File::new(location, data).content_type("a/b").compress(Compression::Gzip))
            .unwrap();
    }
    sender
}

fn peer_receives(packets: &[Vec<u8>]) -> Files {
    let writer = Rc::new(ObjectWriterBufferBuilder::new(true));
    let mut receiver = MultiReceiver::new(writer.clone(), None, false);
    packets.iter().for_each(|packet| receiver.push(&endpoint(), packet, system_time()).unwrap());
    let objects = writer.objects.borrow();
    let complete = objects.iter().map(|object| object.borrow()).filter(|object| object.complete);
    let mut files: Files =
        complete.map(|object| file(&object.meta.content_location, &object.data)).collect();
    files.sort();
    files
}

#[test]
fn we_receive_the_peer_in_both_versions_and_every_compression() {
    let files = samples(&[0, 1, 1400, 1401, 200_000]);
    for profile in [Profile::RFC3926, Profile::RFC6726] {
        for cenc in [Cenc::Null, Cenc::Zlib, Cenc::Deflate, Cenc::Gzip] {
            let config = Config { profile, fdt_cenc: cenc, ..Config::default() };
            let packets = peer_sends(&files, &Oti::new_no_code(1400, 64), &config, cenc);
            assert!(
                receive(&mut Receiver::default(), START, &packets) == files,
                "{profile:?} {cenc:?}"
            );
        }
    }
}

#[test]
fn the_peer_receives_us() {
    let mut files = samples(&[0, 1, 1400, 1401, 500_000]);
    files.push(file("file:///text", "flood ".repeat(5000)));
    let plain = SenderConfig::new(Tsi(1));
    for config in
        [plain.clone(), plain.clone().wide_ids(true), plain.fdt_encoding(Compression::Gzip)]
    {
        assert!(
            peer_receives(&round(&mut we_send(&files, config.clone()), START)) == files,
            "{config:?}"
        );
    }
}

#[cfg(all(feature = "raptor", feature = "raptorq"))]
mod under_loss {
    use ipdc_flute::{FecScheme, Packet, Toi};

    use super::*;

    /// Loses a fifth of the files' packets.
    fn lossy(mut packets: Vec<Vec<u8>>) -> Vec<Vec<u8>> {
        let mut rng = fastrand::Rng::with_seed(1);
        packets.retain(|packet| {
            Packet::parse(packet).unwrap().toi() == Some(Toi::FDT) || rng.f64() > 0.2
        });
        packets
    }

    #[test]
    fn we_decode_the_peers_raptor_and_raptorq() {
        let files = samples(&[20_000, 150_001]);
        for sub_blocks in [1, 3] {
            let raptor = Oti::new_raptor(1400, 64, 48, sub_blocks, 4).unwrap();
            for oti in [raptor, Oti::new_raptorq(1400, 64, 48, sub_blocks.into(), 4).unwrap()] {
                let packets = lossy(peer_sends(&files, &oti, &Config::default(), Cenc::Null));
                assert!(receive(&mut Receiver::default(), START, &packets) == files, "{oti:?}");
            }
        }
    }

    #[test]
    fn the_peer_decodes_ours_also_from_repair_symbols_alone() {
        let files = samples(&[20_000, 150_001]);
        for sub_blocks in [1, 3] {
            for code in [FecScheme::Raptor, FecScheme::RaptorQ] {
                let config = SenderConfig::new(Tsi(1))
                    .fec(code, 100)
                    .max_block_length(64)
                    .sub_blocks(sub_blocks);
                let mut sender = we_send(&files, config);
                for now in [at(0), at(1)] {
                    assert!(
                        peer_receives(&lossy(round(&mut sender, now))) == files,
                        "{code:?} N={sub_blocks} {now}"
                    );
                }
            }
        }
    }
}

#[cfg(feature = "reed-solomon")]
mod reed_solomon {
    use ipdc_flute::{FecScheme, Packet, Toi};

    use super::*;

    /// Loses a fifth of each block, the FDT's included.
    fn lossy(mut packets: Vec<Vec<u8>>) -> Vec<Vec<u8>> {
        packets.retain(|packet| {
            let packet = Packet::parse(packet).unwrap();
            (packet.toi() == Some(Toi::FDT) && packet.codepoint() == 0)
                || packet.symbol_id().is_none_or(|(_, esi)| esi % 5 != 0)
        });
        packets
    }

    #[test]
    fn we_decode_the_peers_under_each_id_with_the_oti_in_packets_or_only_in_the_fdt() {
        let files = samples(&[1, 20_000, 150_001]);
        let all = [
            Oti::new_reed_solomon_rs28(1400, 64, 20),
            Oti::new_reed_solomon_rs2m(1400, 64, 20, 8),
            Oti::new_reed_solomon_rs28_under_specified(1400, 64, 20),
        ];
        for (mut oti, inband_fti) in all
            .into_iter()
            .flat_map(|oti| [true, false].map(|inband| (oti.as_ref().unwrap().clone(), inband)))
        {
            oti.inband_fti = inband_fti;
            let packets = lossy(peer_sends(&files, &oti, &Config::default(), Cenc::Null));
            assert!(receive(&mut Receiver::default(), START, &packets) == files, "{oti:?}");
        }
    }

    #[test]
    fn the_peer_decodes_ours_under_each_id_in_every_round() {
        let files = samples(&[2000, 20_000, 600_001]);
        for code in
            [FecScheme::ReedSolomon, FecScheme::ReedSolomonGf2m, FecScheme::SmallBlockSystematic]
        {
            let mut sender = we_send(&files, SenderConfig::new(Tsi(1)).fec(code, 60));
            for now in (0..3).map(at) {
                let packets = lossy(round(&mut sender, now));
                assert!(
                    peer_receives(&packets) == files
                        && receive(&mut Receiver::default(), now, &packets) == files,
                    "{code:?} {now}"
                );
            }
        }
    }
}
