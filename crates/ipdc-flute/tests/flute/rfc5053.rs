//! Our Raptor symbols beside a slow encoder that follows RFC 5053 word for word, with the RFC's own
//! tables, and that is itself held to the values published with gofountain.
#![cfg(feature = "raptor")]

use ipdc_flute::{FecScheme, File, Packet, SenderConfig, Toi, Tsi};

use super::*;

fn shared(path: &str) -> String {
    std::fs::read_to_string(format!("{}/../../../shared/{path}", env!("CARGO_MANIFEST_DIR")))
        .unwrap()
}

fn numbers(text: &str) -> Option<Vec<usize>> {
    text.split([',', ' ']).filter(|word| !word.is_empty()).map(|word| word.parse().ok()).collect()
}

struct Reference {
    v0: Vec<usize>,
    v1: Vec<usize>,
    /// From K = 4.
    systematic: Vec<usize>,
}

fn prime_from(least: usize) -> usize {
    (least..).find(|&n| (2..n).all(|divisor| n % divisor != 0)).unwrap()
}

/// L, S and H (5.4.2.3).
fn sizes(k: usize) -> [usize; 3] {
    let s = prime_from(k.div_ceil(100) + (1..).find(|x| x * (x - 1) >= 2 * k).unwrap());
    let choose = |n: usize, r: usize| (0..r).fold(1, |product, i| product * (n - i) / (i + 1));
    let h = (1..).find(|&h| choose(h, usize::div_ceil(h, 2)) >= k + s).unwrap();
    [k + s + h, s, h]
}

fn degree(v: usize) -> usize {
    [1, 2, 3, 4, 10, 11, 40][[10_241, 491_582, 712_794, 831_695, 948_446, 1_032_189]
        .partition_point(|&bound| bound <= v)]
}

impl Reference {
    fn load() -> Self {
        let rfc = shared("specs/rfc/rfc5053.txt");
        let table = |from: &str, to: &str| -> Vec<usize> {
            let section = rfc.split_once(from).unwrap().1.split_once(to).unwrap().0;
            section.lines().filter_map(numbers).flatten().collect()
        };
        Self {
            v0: table("\n5.6.1.", "\n5.6.2."),
            v1: table("\n5.6.2.", "\n5.7."),
            systematic: table("\n5.7.", "\n6."),
        }
    }

    fn rand(&self, x: usize, i: usize, m: usize) -> usize {
        (self.v0[(x + i) % 256] ^ self.v1[(x / 256 + i) % 256]) % m
    }

    fn triple(&self, k: usize, x: usize) -> [usize; 3] {
        let (j, prime) = (self.systematic[k - 4], prime_from(sizes(k)[0]));
        let y = (10_267 * (j + 1) + x * ((53_591 + j * 997) % 65_521)) % 65_521;
        [degree(self.rand(y, 0, 1 << 20)), 1 + self.rand(y, 1, prime - 1), self.rand(y, 2, prime)]
    }

    fn lt_indices(&self, k: usize, x: usize) -> Vec<usize> {
        let ([d, a, b], l) = (self.triple(k, x), sizes(k)[0]);
        let prime = prime_from(l);
        let mut indices: Vec<_> =
            (0..).map(|n| (b + n * a) % prime).filter(|&index| index < l).take(d.min(l)).collect();
        indices.sort();
        indices
    }

    /// The intermediate symbols, by plain Gauss-Jordan elimination (5.4.2.4).
    fn intermediate(&self, source: &[u128]) -> Vec<u128> {
        let (k, [l, s, h]) = (source.len(), sizes(source.len()));
        let mut rows = vec![(vec![false; l], 0); s + h];
        for i in 0..k {
            (0..3).for_each(|n| rows[(i + n * (1 + i / s % (s - 1))) % s].0[i] ^= true);
        }
        let gray = (0usize..)
            .map(|i| i ^ (i / 2))
            .filter(|code| code.count_ones() as usize == h.div_ceil(2));
        for (j, code) in gray.take(k + s).enumerate() {
            (0..h).for_each(|bit| rows[s + bit].0[j] = code >> bit & 1 == 1);
        }
        (0..s + h).for_each(|row| rows[row].0[k + row] = true);
        for (x, &symbol) in source.iter().enumerate() {
            let indices = self.lt_indices(k, x);
            rows.push(((0..l).map(|index| indices.contains(&index)).collect(), symbol));
        }
        for column in 0..l {
            let pivot = (column..l).find(|&row| rows[row].0[column]).unwrap();
            rows.swap(column, pivot);
            let (bits, symbol) = rows[column].clone();
            for (_, row) in
                rows.iter_mut().enumerate().filter(|(n, row)| *n != column && row.0[column])
            {
                row.0.iter_mut().zip(&bits).for_each(|(own, other)| *own ^= other);
                row.1 ^= symbol;
            }
        }
        rows.into_iter().map(|(_, symbol)| symbol).collect()
    }
}

#[test]
#[ignore = "needs the reference material in ../shared"]
fn shared_values_hold_for_the_reference_and_our_symbols_equal_its_own() {
    let (reference, mut checked) = (Reference::load(), 0);
    for line in shared("inputs/raptor/gofountain-r10-values.tsv").lines().skip(1) {
        let [function, inputs, outputs] = line.split('\t').collect::<Vec<_>>()[..] else {
            panic!("{line}")
        };
        let computed =
            match (function.split(['(', '-']).next().unwrap(), &numbers(inputs).unwrap()[..]) {
                ("Rand", &[x, i, m]) => vec![reference.rand(x, i, m)],
                ("Deg", &[v]) => vec![degree(v)],
                ("K", &[k]) if k >= 4 => sizes(k).into(),
                ("Trip", &[k, x]) if k >= 4 => reference.triple(k, x).into(),
                ("LT_indices", &[k, x]) => reference.lt_indices(k, x),
                // The RFC defines nothing below K = 4, and we never code such a block.
                _ => continue,
            };
        assert_eq!(Some(computed), numbers(outputs), "{line}");
        checked += 1;
    }
    assert_eq!(checked, 27);

    for k in [4, 5, 13, 74, 256] {
        let mut data = noise(16 * k - 5);
        let mut sender = Sender::new(
            SenderConfig::new(Tsi(1)).symbol_length(16).fec(FecScheme::Raptor, 100),
            START,
        )
        .unwrap();
        sender.insert(File::new("a", data.clone())).unwrap();
        data.resize(16 * k, 0);
        let intermediate = reference.intermediate(
            &data.as_chunks().0.iter().copied().map(u128::from_be_bytes).collect::<Vec<_>>(),
        );
        let packets = round(&mut sender, START);
        let symbols: Vec<_> = packets
            .iter()
            .filter(|each| Packet::parse(each).unwrap().toi() != Some(Toi::FDT))
            .collect();
        assert_eq!(symbols.len(), 2 * k);
        for (esi, packet) in symbols.into_iter().enumerate() {
            let expected = reference
                .lt_indices(k, esi)
                .into_iter()
                .fold(0, |sum, index| sum ^ intermediate[index]);
            assert_eq!(packet[16..], expected.to_be_bytes(), "K = {k}, ESI {esi}");
        }
    }
}
