//! One full MPE-FEC frame, beside the `fec` crate. The rate is that of its 191 columns of datagrams.

use ipdc_link::reed_solomon::{self, DATA_COLUMNS, PARITY_COLUMNS, Repair};

use crate::{Suite, noise, timed};

pub(crate) fn run(suite: &mut Suite) {
    for rows in [256, 1024] {
        let data = noise(DATA_COLUMNS * rows, 1);
        let parity = reed_solomon::encode(&data, rows, PARITY_COLUMNS);
        let amount = (8.0 * data.len() as f64 / 1e6, "Mbit");
        // The peer gets its rows ready-made, and is not charged for turning the table.
        let frame = [&data[..], &parity].concat();
        let words = Vec::from_iter(
            (0..rows).map(|row| Vec::from_iter(frame[row..].iter().step_by(rows).copied())),
        );

        let ours = || timed(|| reed_solomon::encode(&data, rows, PARITY_COLUMNS));
        let (mut encoder, mut out) = (fec::RsEncoder::new(0x11D, 0, 1, 64), [0; 255]);
        let theirs = || {
            timed(|| {
                for word in &words {
                    encoder.encode(&word[..DATA_COLUMNS], &mut out).unwrap();
                    assert_eq!(out[254], word[254]);
                }
            })
        };
        suite.compare(&format!("MPE-FEC, encode {rows} rows"), amount, ours, ("fec", theirs));

        // Every third column, and then 32 datagrams of two columns' length that begin in 32 different rows.
        let columns = Vec::from_iter((0..64).map(|index| 3 * index * rows..(3 * index + 1) * rows));
        let datagrams = Vec::from_iter(
            (0..32).map(|index| index * (5 * rows + 7)..index * (5 * rows + 7) + 2 * rows),
        );
        for (name, holes) in [("columns", columns), ("datagrams", datagrams)] {
            let mut damaged = data.clone();
            holes.iter().for_each(|hole| damaged[hole.clone()].fill(0));
            let ours = || {
                let (mut table, whole) =
                    (damaged.clone(), Repair::Filled { lost_rows: Vec::new() });
                let time = timed(|| {
                    assert_eq!(
                        reed_solomon::repair(&mut table, &holes, (&parity, u64::MAX), rows),
                        whole
                    )
                });
                assert!(table == data);
                time
            };
            let erase = |(row, word): (usize, &Vec<u8>)| {
                let is_lost = |&column: &u8| {
                    holes.iter().any(|hole| hole.contains(&(usize::from(column) * rows + row)))
                };
                let (erasures, mut word) = (Vec::from_iter((0..191).filter(is_lost)), word.clone());
                erasures.iter().for_each(|&column| word[usize::from(column)] = 0);
                (word, erasures)
            };
            let (erased, mut decoder) = (
                Vec::from_iter(words.iter().enumerate().map(erase)),
                fec::RsDecoder::new(0x11D, 0, 1, 64),
            );
            let theirs = || {
                timed(|| {
                    for ((word, erasures), whole) in erased.iter().zip(&words) {
                        decoder
                            .decode_with_erasures(word, erasures, &mut out[..DATA_COLUMNS])
                            .unwrap();
                        assert_eq!(out[..DATA_COLUMNS], whole[..DATA_COLUMNS]);
                    }
                })
            };
            suite.compare(
                &format!("MPE-FEC, repair 64 erasures in each of {rows} rows: lost {name}"),
                amount,
                ours,
                ("fec", theirs),
            );
        }
    }
}
