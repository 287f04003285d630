//! Bytes that other programs have made or confirmed: reedsolo, libfec, dvbsnoop, Wireshark and biTStream.

use ipdc_link::tables::{Content, Descriptor, Table};
use ipdc_link::{CodeRate, Constellation, Decapsulator, Guard, Mode, reed_solomon};
use sha2::{Digest, Sha256};

use crate::support::{DATA, MEMORY, START, hex};

/// One datagram to 224.0.23.14:9214.
const IP_PACKET: &str = "4500002000000000011100bec0000201e000170e23fe23fe000c30f669706463";

const PAT: &str = "00b0110001c100000000e0100001e1009ea66496";
const PMT: &str =
    "02b0280001c10000fffff00005e101f00a6608000b05fff00101e0 90e102f007520101660200057e9e59a7";
const SDT: &str = "42f0230001c10000ff01ff0001fc801248040c000153 640a000501023701656e6700dd3a8c4d";
const NIT: &str = "40f04bff01c10000f02240014e4a110001ff0100010b09fff00105656e670154
    6c0a0001555511110b605b00f01c0001ff01f016 5a0b03dfd24013001affffffff6d07000103dfd24000426fdab6";
const INT: &str = "4cf043010ec10000fff00100f00b0c04656e67547703b80950
    f01a0f05e000170e201111ff05000000000000000000000000012d80 f00b1309ff01ff01000100010179fce4a1";

#[test]
fn the_parity_of_a_row() {
    let row = Vec::from_iter(0..191);
    let parity = "8c1be694d057757c84ad114737f11751d3d433c6e33e536ff7bbc6d136ae4bd0
        15626fbc94c52cc5abebe53fdcf0a24e22fa2387d87449c7bed4ceeb9c94c6f9";
    assert_eq!(reed_solomon::encode(&row, 1, 64), hex(parity));
}

#[test]
fn the_parity_of_a_frame_with_padding_and_puncturing() {
    let mut column = hex(IP_PACKET);
    column.resize(256, 0);
    let parity = reed_solomon::encode(&column, 256, 64);
    assert_eq!(
        Sha256::digest(&parity)[..],
        hex("cfd09e55e6114b4e496c15f525c8f9ed89ab66b0511c2c6a5821cfaf16bc69f8")
    );
    assert_eq!(reed_solomon::encode(&column, 256, 3), parity[..3 * 256]);
}

#[test]
fn a_datagram_comes_out_of_its_section_and_out_of_parity_alone() {
    let mut column = hex(IP_PACKET);
    column.resize(256, 0);
    let parity = reed_solomon::encode(&column, 256, 64);
    let section = |head: &str, body: &[u8], crc: &str| [&hex(head), body, &hex(crc)].concat();
    let datagram = section("3eb02d0e17c1000006480000", &hex(IP_PACKET), "cd85c917");
    let first = section("78b10dbeffff003f06400000", &parity[..256], "77b3eb41");
    let last = section("78b10dbeffff3f3f062c3f00", &parity[63 * 256..], "fcfb30a5");

    for sections in [&[&datagram, &first, &last][..], &[&first, &last], &[&last]] {
        let (mut decapsulator, mut heard) = (Decapsulator::new(MEMORY), Vec::new());
        for section in [PAT, PMT, INT].map(hex).iter().zip([0, 0x100, 0x101]) {
            decapsulator.handle_section(START, ipdc_link::Pid(section.1), section.0, &mut |_| {
                panic!("a table")
            });
        }
        for section in sections {
            decapsulator.handle_section(START, DATA, section, &mut |ip| heard.push(ip.to_vec()));
        }
        assert_eq!(heard, [hex(IP_PACKET)], "of {} sections", sections.len());
        assert_eq!(decapsulator.sleep_until(), Some(START + crate::support::ms(980)));
    }
}

#[test]
fn tables_are_written_as_they_are_read() {
    for bytes in [PAT, PMT, SDT, NIT, INT].map(hex) {
        let table = Table::parse(&bytes).unwrap().unwrap();
        assert!(!format!("{table:?}").contains("Other"), "{table:?}");
        assert_eq!(table.emit(), bytes, "{table:?}");
    }
}

#[test]
fn the_int_and_the_nit_say_how_the_stream_is_sent() {
    let content = |text| Table::parse(&hex(text)).unwrap().unwrap().content;
    let Content::Int { platform_id: 0xFF_F001, descriptors, .. } = content(INT) else { panic!() };
    let Descriptor::TimeSliceFec(slicing) = descriptors[1] else { panic!() };
    assert_eq!(
        (slicing.rows, slicing.max_burst_duration_ms, slicing.max_average_kbps),
        (256, 200, 512)
    );
    let Content::Nit { transport_streams, .. } = content(NIT) else { panic!() };
    let Descriptor::Terrestrial(mode) = transport_streams[0].descriptors[0] else { panic!() };
    assert_eq!(
        (mode.frequency_hz, mode.time_slicing, mode.bitrate()),
        (650_000_000, true, Some(4_976_471))
    );
}

/// The example of EN 300 468, annex C, and the day on which its 16 bits run out.
#[test]
fn the_tdt_has_a_modified_julian_date() {
    for (bytes, time) in
        [("707005c079124500", "1993-10-13T12:45:00Z"), ("7070050000000001", "2038-04-23T00:00:01Z")]
    {
        let table = Table::new(Content::Tdt { time: time.parse().unwrap() }, 0);
        assert_eq!((table.emit(), Table::parse(&hex(bytes)).unwrap()), (hex(bytes), Some(table)));
    }
}

/// EN 300 744, table 17 and annex E, in Mbit/s.
#[test]
fn the_rate_follows_from_the_mode() {
    for (mhz, constellation, code_rate, guard, expected) in [
        (8, Constellation::Qpsk, CodeRate::OneHalf, Guard::OneIn4, 4.98),
        (8, Constellation::Qam16, CodeRate::TwoThirds, Guard::OneIn8, 14.75),
        (8, Constellation::Qam64, CodeRate::SevenEighths, Guard::OneIn32, 31.67),
        (7, Constellation::Qam64, CodeRate::TwoThirds, Guard::OneIn4, 17.42),
        (6, Constellation::Qpsk, CodeRate::OneHalf, Guard::OneIn4, 3.73),
    ] {
        let mut mode = Mode::default();
        (mode.bandwidth_mhz, mode.constellation, mode.code_rate, mode.guard) =
            (mhz, constellation, code_rate, guard);
        assert_eq!((mode.bitrate().unwrap() as f64 / 1e4).round() / 100.0, expected, "{mode:?}");
    }
}
