//! The RS(255, 191) code of an MPE-FEC frame (EN 301 192, 9.3 and 9.5.1).
//!
//! A frame is a table of 191 columns of datagrams and 64 of parity, filled column by column. Each row is one code word.
//! Column *c* has the locator alpha^(254 - *c*). A row's bytes, each times the *j*-th power of its locator, add up to zero for
//! every *j* below 64.
//!
//! The sums of the bytes that are known are the *syndromes*. They are worked out once for the whole frame, on whole
//! columns. The unknown bytes follow from them by Lagrange's formula, which is the same for all rows that lack the same
//! columns. Encoding is the case in which the 64 columns of parity are unknown.

use std::ops::Range;

use ipdc_wire::gf256::{self, Term};

/// The columns of datagrams.
pub const DATA_COLUMNS: usize = 191;
/// The columns of parity.
pub const PARITY_COLUMNS: usize = 64;
const COLUMNS: usize = DATA_COLUMNS + PARITY_COLUMNS;

/// The rows that a frame may have.
pub const ROWS: [usize; 4] = [256, 512, 768, 1024];

/// The kernel is fastest on a multiple of so many rows.
const VECTOR: usize = 32;

/// The first `columns` columns of parity for `data`, which is a whole number of columns. The rest of the table is zeros.
pub fn encode(data: &[u8], rows: usize, columns: usize) -> Vec<u8> {
    let syndromes = Syndromes::of(data, &[], rows, PARITY_COLUMNS);
    let unknown = Unknown::new(Vec::from_iter(DATA_COLUMNS..COLUMNS));
    let mut parity = vec![0; columns * rows];
    for (index, column) in parity.chunks_mut(rows).enumerate() {
        unknown.solve(index, &syndromes, 0, column);
    }
    parity
}

/// What has come of a repair.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Repair {
    /// It has filled the holes in all rows but these, which lack more than the parity makes up for.
    Filled { lost_rows: Vec<Range<usize>> },
    /// The bytes that have come are not of one frame. What is in the holes now is worthless.
    Inconsistent,
}

/// Fills the `holes` of `data`, which hold zeros. `data` and `parity` are whole numbers of columns, and `has_parity` has a
/// bit for each column of parity that has come, the first one lowest. The holes are in order, and apart.
pub fn repair(
    data: &mut [u8],
    holes: &[Range<usize>],
    (parity, has_parity): (&[u8], u64),
    rows: usize,
) -> Repair {
    let lost_parity = Vec::from_iter(
        (0..PARITY_COLUMNS)
            .filter(|number| has_parity >> number & 1 == 0)
            .map(|number| DATA_COLUMNS + number),
    );
    let most_holes =
        bands(holes, rows).map(|band| columns_of(holes, band.start, rows).count()).max();
    // One more than is needed serves as a check.
    let count = (most_holes.unwrap_or(0) + lost_parity.len() + 1).min(PARITY_COLUMNS);
    let syndromes = Syndromes::of(data, parity, rows, count);

    let (mut lost_rows, mut solved) = (Vec::new(), Vec::new());
    for band in bands(holes, rows) {
        let mut columns = Vec::from_iter(columns_of(holes, band.start, rows));
        let wanted = columns.len();
        columns.extend(&lost_parity);
        if columns.len() > PARITY_COLUMNS {
            lost_rows.push(band);
            continue;
        }
        let (unknown, start) = (Unknown::new(columns), band.start / VECTOR * VECTOR);
        let within = band.start - start..band.end - start;
        solved.resize(within.end.next_multiple_of(VECTOR), 0);
        if unknown.check(&syndromes, start, &mut solved)
            && solved[within.clone()].iter().any(|&byte| byte != 0)
        {
            return Repair::Inconsistent;
        }
        for index in 0..wanted {
            unknown.solve(index, &syndromes, start, &mut solved);
            data[unknown.columns[index] * rows..][band.clone()]
                .copy_from_slice(&solved[within.clone()]);
        }
    }
    Repair::Filled { lost_rows }
}

/// The runs of rows that lack the same columns. They change only where a hole begins or ends.
fn bands(holes: &[Range<usize>], rows: usize) -> impl Iterator<Item = Range<usize>> {
    let edges = holes.iter().flat_map(|hole| [hole.start % rows, hole.end % rows]).chain([0, rows]);
    let mut edges = ipdc_wire::sorted(edges.collect());
    edges.dedup();
    (1..edges.len()).map(move |index| edges[index - 1]..edges[index])
}

/// The columns in which a row has a hole.
fn columns_of(holes: &[Range<usize>], row: usize, rows: usize) -> impl Iterator<Item = usize> {
    let first_from = move |address: usize| address.saturating_sub(row).div_ceil(rows);
    holes.iter().flat_map(move |hole| first_from(hole.start)..first_from(hole.end))
}

const fn locator_exponent(column: usize) -> usize {
    COLUMNS - 1 - column
}

/// The first few syndromes of every row, each as a column.
struct Syndromes {
    bytes: Vec<u8>,
    rows: usize,
}

impl Syndromes {
    fn of(data: &[u8], parity: &[u8], rows: usize, count: usize) -> Self {
        let columns = (0..).zip(data.chunks(rows)).chain((DATA_COLUMNS..).zip(parity.chunks(rows)));
        let (numbers, mut terms): (Vec<usize>, Vec<Term<'_>>) =
            columns.map(|(number, bytes)| (number, (1, bytes))).unzip();
        let mut bytes = vec![0; count * rows];
        for (power, syndrome) in bytes.chunks_mut(rows).enumerate() {
            for (term, &column) in terms.iter_mut().zip(&numbers) {
                term.0 = gf256::power(power * locator_exponent(column));
            }
            gf256::accumulate(syndrome, &terms);
        }
        Self { bytes, rows }
    }

    /// Writes the sum of the syndromes, each times its factor, for the rows from `start` on.
    fn combine(&self, factors: &[u8], start: usize, sum: &mut [u8]) {
        let mut terms: [Term<'_>; PARITY_COLUMNS] = [(0, &[]); PARITY_COLUMNS];
        for ((term, &factor), syndrome) in
            terms.iter_mut().zip(factors).zip(self.bytes.chunks(self.rows))
        {
            *term = (factor, &syndrome[start..]);
        }
        sum.fill(0);
        gf256::accumulate(sum, &terms[..factors.len()]);
    }
}

/// The columns that some rows lack, at most 64.
struct Unknown {
    columns: Vec<usize>,
    /// The polynomial whose roots are their locators, the constant first.
    polynomial: Vec<u8>,
}

impl Unknown {
    fn new(columns: Vec<usize>) -> Self {
        let mut polynomial = vec![1];
        for &column in &columns {
            let root = gf256::power(locator_exponent(column));
            polynomial.insert(0, 0);
            for index in 1..polynomial.len() {
                polynomial[index - 1] ^= gf256::multiply(root, polynomial[index]);
            }
        }
        Self { columns, polynomial }
    }

    /// Writes the bytes of the column at `index`, for the rows from `start` on.
    ///
    /// Its factors are those of the polynomial that is 1 at its locator, and 0 at the others.
    fn solve(&self, index: usize, syndromes: &Syndromes, start: usize, out: &mut [u8]) {
        let root = gf256::power(locator_exponent(self.columns[index]));
        let factors = &mut [0; PARITY_COLUMNS][..self.columns.len()];
        // Horner's scheme divides by the root, and again gives the quotient's value there.
        let (mut quotient, mut value) = (0, 0);
        for (factor, coefficient) in factors.iter_mut().zip(&self.polynomial[1..]).rev() {
            quotient = gf256::multiply(quotient, root) ^ coefficient;
            value = gf256::multiply(value, root) ^ quotient;
            *factor = quotient;
        }
        let scale = gf256::inverse(value);
        for factor in &mut *factors {
            *factor = gf256::multiply(*factor, scale);
        }
        syndromes.combine(factors, start, out);
    }

    /// Writes what is zero in each row whose known bytes are right. False if no parity is left over for that.
    fn check(&self, syndromes: &Syndromes, start: usize, out: &mut [u8]) -> bool {
        let can_check = self.columns.len() < PARITY_COLUMNS;
        if can_check {
            syndromes.combine(&self.polynomial, start, out);
        }
        can_check
    }
}
