//! What we send, as the crates `dvb-si` and `fec` see it.

use broadcast_common::Parse;
use dvb_si::descriptors::AnyDescriptor;
use dvb_si::descriptors::int::AnyIntDescriptor;
use dvb_si::tables::int::IntSection;
use dvb_si::tables::mpe::MpeDatagramSection;
use dvb_si::tables::mpe_fec::MpeFecSection;
use dvb_si::tables::nit::NitSection;
use dvb_si::tables::pmt::PmtSection;
use dvb_si::tables::sdt::SdtSection;
use ipdc_link::reed_solomon::{self, Repair};
use ipdc_link::{Config, Pid, Stream};

use crate::support::{DATA, broadcast, bursts, group, ms, one_stream, sections};

/// The first section on a PID, of a network with an IPv4 stream and an IPv6 one.
fn table_on(pid: u16) -> Vec<u8> {
    let mut config = one_stream(|stream| stream.groups.push("224.0.23.14:9214".parse().unwrap()));
    let mut second = Stream::new(["[ff05::12d]:9214".parse().unwrap()]);
    (second.parity_percent, second.rows, second.bitrate) = (0, Some(1024), Some(100_000));
    config.streams.push(second);
    config.name = "Flüt".to_owned();
    sections(&broadcast(&config, ms(0), 0, 0).0)
        .into_iter()
        .find(|each| each.pid == Pid(pid))
        .unwrap()
        .bytes
}

#[test]
fn dvb_si_finds_the_way_from_the_nit_to_the_int() {
    let [nit, sdt, pmt] = [0x10, 0x11, 0x100].map(table_on);
    let (nit, sdt, pmt) = (
        NitSection::parse(&nit).unwrap(),
        SdtSection::parse(&sdt).unwrap(),
        PmtSection::parse(&pmt).unwrap(),
    );

    let network = Vec::from_iter(nit.network_descriptors.iter().map(Result::unwrap));
    let [
        AnyDescriptor::NetworkName(name),
        AnyDescriptor::Linkage(linkage),
        AnyDescriptor::CellList(_),
    ] = &network[..]
    else {
        panic!("{network:?}")
    };
    assert_eq!((&*name.network_name.decode(), linkage.service_id), ("Flüt", pmt.program_number));
    let delivery = Vec::from_iter(nit.transport_streams[0].descriptors.iter().map(Result::unwrap));
    let [AnyDescriptor::TerrestrialDeliverySystem(mode), AnyDescriptor::CellFrequencyLink(_)] =
        &delivery[..]
    else {
        panic!("{delivery:?}")
    };
    assert_eq!(
        (mode.centre_frequency_hz(), mode.time_slicing_used, mode.mpe_fec_used),
        (650_000_000, true, true)
    );
    assert_eq!(
        [mode.bandwidth.name(), mode.constellation.name(), mode.guard_interval.name()],
        ["8 MHz", "QPSK", "1/4"]
    );

    let components = Vec::from_iter(
        pmt.streams.iter().map(|each| (each.stream_type.to_u8(), u16::from(each.elementary_pid))),
    );
    assert_eq!(components, [(0x05, 0x101), (0x90, 0x102), (0x90, 0x103)]);
    let Some(Ok(AnyDescriptor::DataBroadcastId(of_int))) = pmt.streams[0].es_info.iter().next()
    else {
        panic!()
    };
    assert_eq!(of_int.data_broadcast_id, 0x0B);
    let selectors = sdt.services[0].descriptors.iter().filter_map(|each| match each.unwrap() {
        AnyDescriptor::DataBroadcast(each) => {
            Some((each.data_broadcast_id, each.component_tag, each.selector))
        }
        _ => None,
    });
    assert_eq!(Vec::from_iter(selectors), [(5, 1, &[0x37, 1][..]), (5, 2, &[0x37, 1])]);
}

#[test]
fn dvb_si_reads_the_int() {
    let bytes = table_on(0x101);
    let int = IntSection::parse(&bytes).unwrap();
    assert_eq!((int.platform_id, int.platform_id_hash), (0xFF_F001, 0x0E));
    let mut found = Vec::new();
    for entry in &int.loops {
        for descriptor in
            entry.target_descriptors.iter().chain(entry.operational_descriptors.iter())
        {
            found.push(match descriptor.unwrap() {
                AnyIntDescriptor::TargetIpSlash(each) => String::from_iter(
                    each.entries.iter().map(|each| format!("{}/{} ", each.addr, each.slash_mask)),
                ),
                AnyIntDescriptor::TargetIpv6Slash(each) => String::from_iter(
                    each.entries.iter().map(|each| format!("{}/{} ", each.addr, each.slash_mask)),
                ),
                AnyIntDescriptor::IpMacStreamLocation(each) => format!(
                    "{:X} {} {} {}",
                    each.network_id, each.transport_stream_id, each.service_id, each.component_tag
                ),
                AnyIntDescriptor::Si(AnyDescriptor::TimeSliceFecIdentifier(each)) => {
                    format!(
                        "sliced {}, FEC {}, size {}, rate {}",
                        each.time_slicing, each.mpe_fec, each.frame_size, each.max_average_rate
                    )
                }
                other => panic!("{other:?}"),
            });
        }
    }
    let first =
        ["224.0.23.14/32 239.255.0.1/32 ", "sliced true, FEC 1, size 1, rate 6", "FF01 1 1 1"];
    assert_eq!(
        found,
        [first, ["ff05::12d/128 ", "sliced true, FEC 0, size 3, rate 3", "FF01 1 1 2"]].concat()
    );
}

#[test]
fn plain_mpe_has_the_groups_mac_address() {
    let ipv6 = "[ff15::1:203:405]:4000".parse().unwrap();
    for (group, mac) in [(group(9), [1, 0, 0x5E, 0x7F, 0, 9]), (ipv6, [0x33, 0x33, 2, 3, 4, 5])] {
        let config =
            one_stream(|stream| (stream.groups, stream.period) = (vec![group], Some(ms(0))));
        let (air, payloads) = broadcast(&config, ms(100), 100, 1);
        let bytes = sections(&air).into_iter().find(|each| each.pid == DATA).unwrap().bytes;
        let section = MpeDatagramSection::parse(&bytes).unwrap();
        assert_eq!(section.mac_address.0, mac);
        assert!(section.payload.ends_with(&payloads[0]));
    }
}

fn row_of(columns: &[u8], rows: usize, row: usize) -> impl Iterator<Item = u8> {
    columns[row..].iter().step_by(rows).copied()
}

#[test]
fn fec_works_out_the_same_parity_for_each_frame_size() {
    let mut encoder = fec::RsEncoder::new(0x11D, 0, 1, 64);
    for (rows, bitrate) in [(256, 380_000), (512, 50_000), (768, 300_000), (1024, 1_500_000)] {
        let config: Config =
            one_stream(|stream| (stream.rows, stream.bitrate) = (Some(rows), Some(bitrate)));
        let burst = bursts(&broadcast(&config, ms(1100), 100, 2).0, DATA).remove(1);
        let (mut data, mut parity) = (Vec::new(), Vec::new());
        for section in &burst {
            if !section.is_parity() {
                data.extend(MpeDatagramSection::parse(&section.bytes).unwrap().payload);
                continue;
            }
            let section = MpeFecSection::parse(&section.bytes).unwrap();
            assert_eq!(usize::from(section.padding_columns), 191 - data.len().div_ceil(rows));
            assert_eq!(
                (section.real_time_parameters.address as usize, section.rs_data.len()),
                (parity.len(), rows)
            );
            assert_eq!(
                section.real_time_parameters.table_boundary,
                section.section_number == section.last_section_number
            );
            parity.extend(section.rs_data);
        }
        assert!(parity.len() * 100 >= data.len() * 33, "{} for {}", parity.len(), data.len());
        data.resize(191 * rows, 0);
        for row in 0..rows {
            let mut word = [0; 255];
            encoder.encode(&Vec::from_iter(row_of(&data, rows, row)), &mut word).unwrap();
            assert_eq!(
                Vec::from_iter(row_of(&parity, rows, row)),
                word[191..][..parity.len() / rows],
                "row {row} of {rows}"
            );
        }
    }
}

#[test]
fn any_64_erasures_in_a_frame_of_fecs_are_repaired_and_65_are_not() {
    const ROWS: usize = 32;
    let (mut rng, mut encoder) =
        (fastrand::Rng::with_seed(3), fec::RsEncoder::new(0x11D, 0, 1, 64));
    let mut frame = vec![0; 255 * ROWS];
    rng.fill(&mut frame[..191 * ROWS]);
    for row in 0..ROWS {
        let mut word = [0; 255];
        encoder.encode(&Vec::from_iter(row_of(&frame, ROWS, row).take(191)), &mut word).unwrap();
        frame[row..].iter_mut().step_by(ROWS).zip(word).for_each(|(byte, value)| *byte = value);
    }
    for count in (1..=65).chain([64; 30]) {
        let mut lost = Vec::from_iter(0..255);
        rng.shuffle(&mut lost);
        lost.truncate(count);
        lost.sort_unstable();
        let mut damaged = frame.clone();
        lost.iter().for_each(|column| damaged[column * ROWS..][..ROWS].fill(0));
        let holes = Vec::from_iter(
            lost.iter().filter(|&&each| each < 191).map(|each| each * ROWS..(each + 1) * ROWS),
        );
        let has_parity = lost
            .iter()
            .filter_map(|each| each.checked_sub(191))
            .fold(u64::MAX, |all, each| all ^ 1 << each);
        let (data, parity) = damaged.split_at_mut(191 * ROWS);

        let mut with_error = data.to_vec();
        let Repair::Filled { lost_rows } =
            reed_solomon::repair(data, &holes, (parity, has_parity), ROWS)
        else {
            panic!("{count}")
        };
        assert_eq!(
            (lost_rows.is_empty(), data == &frame[..191 * ROWS]),
            (count <= 64, count <= 64),
            "{count}"
        );
        if count < 64 {
            with_error[(0..191).find(|column| !lost.contains(column)).unwrap() * ROWS] ^= 1;
            assert_eq!(
                reed_solomon::repair(&mut with_error, &holes, (parity, has_parity), ROWS),
                Repair::Inconsistent
            );
        }
    }
}
