//! Tables, MPE and MPE-FEC sections, each with its CRC put right, which no fuzzer would find.
#![no_main]

use std::time::Duration;

use ipdc_fuzz::NOW;
use ipdc_link::tables::Table;
use ipdc_link::{Decapsulator, Pid, Recording};

const CRC: crc::Crc<u32> = crc::Crc::<u32>::new(&crc::CRC_32_MPEG_2);
const MEMORY: usize = 96 << 10;

libfuzzer_sys::fuzz_target!(|data: &[u8]| check(data));

fn check(mut data: &[u8]) {
    let (mut decapsulator, mut recording) = (Decapsulator::new(MEMORY), Recording::new(NOW, 4096));
    decapsulator.set_groups([[224, 0, 23, 14].into()]);
    let (mut now, mut counter) = (NOW, 0u8);
    while let [table_id, high, low, ..] = *data
        && let Some(bytes) =
            data.split_off(..3 + (usize::from(high & 0x0F) << 8 | usize::from(low)))
    {
        let mut section = bytes.to_vec();
        if let Some((body, crc)) =
            section.split_last_chunk_mut().filter(|_| high & 0x80 != 0 && bytes.len() >= 7)
        {
            *crc = CRC.checksum(body).to_be_bytes();
        }
        Table::parse(&section).ok();
        let pid = match table_id {
            0x00 => 0,
            0x40 => 0x10,
            0x70 => 0x14,
            _ => 0x102,
        };
        now += Duration::from_millis(bytes[bytes.len() - 1].into());
        decapsulator
            .handle_section(now, Pid(pid), &section, &mut |packet| _ = ipdc_link::udp_in(packet));
        assert!(
            decapsulator.memory() <= MEMORY
                && decapsulator.sleep_until().is_none_or(|time| time > now)
        );

        section.insert(0, 0);
        for (index, payload) in section.chunks(184).enumerate() {
            let mut packet = [0xFF; 188];
            counter = (counter + 1) % 16;
            packet[..4].copy_from_slice(&[
                0x47,
                u8::from(index == 0) << 6 | (pid >> 8) as u8,
                pid as u8,
                0x10 | counter,
            ]);
            packet[4..][..payload.len()].copy_from_slice(payload);
            recording.push(&packet, &mut |_, _| {});
        }
    }
    recording.finish(&mut |_, _| {});
    recording.report();
}
