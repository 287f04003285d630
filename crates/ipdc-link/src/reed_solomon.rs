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

/// The syndromes are worked out by so many groups of columns, each of which takes a column of memory.
pub(crate) const GROUPS: usize = 17;

/// The kernel is fastest on a multiple of so many rows.
const VECTOR: usize = 32;

/// The first `columns` columns of parity for `data`, which is a whole number of columns. The rest of the table is zeros.
pub fn encode(data: &[u8], rows: usize, columns: usize) -> Vec<u8> {
    let syndromes = Syndromes::of(data, &[], rows, PARITY_COLUMNS);
    let unknown = Unknown::new(Vec::from_iter(DATA_COLUMNS..COLUMNS), columns);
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
        let (unknown, start) = (Unknown::new(columns, wanted), band.start / VECTOR * VECTOR);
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
    /// It takes two steps, since 255 is 15 times 17. A locator's exponent is 17 *a* + *b*, and the *j*-th power of alpha^(17 *a*)
    /// depends only on *j* modulo 15. So the sums over *a* serve several syndromes, which saves two thirds of the work.
    fn of(data: &[u8], parity: &[u8], rows: usize, count: usize) -> Self {
        const CYCLE: usize = COLUMNS / GROUPS;
        let mut groups: [Vec<(usize, &[u8])>; GROUPS] = Default::default();
        for (column, bytes) in
            (0..).zip(data.chunks(rows)).chain((DATA_COLUMNS..).zip(parity.chunks(rows)))
        {
            let exponent = locator_exponent(column);
            groups[exponent % GROUPS].push((exponent - exponent % GROUPS, bytes));
        }
        let (mut bytes, mut partial_sums) = (vec![0; count * rows], vec![0; GROUPS * rows]);
        for first in 0..count.min(CYCLE) {
            partial_sums.fill(0);
            for (group, sum) in groups.iter().zip(partial_sums.chunks_mut(rows)) {
                add_powers(sum, group.iter().copied(), first);
            }
            for (power, syndrome) in bytes.chunks_mut(rows).enumerate().skip(first).step_by(CYCLE) {
                let sums = partial_sums.chunks(rows).enumerate();
                add_powers(syndrome, sums.filter(|&(group, _)| !groups[group].is_empty()), power);
            }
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

/// Adds up to 17 columns to `sum`, each times alpha to the power of its exponent times `power`.
fn add_powers<'a>(sum: &mut [u8], columns: impl Iterator<Item = (usize, &'a [u8])>, power: usize) {
    let (mut terms, mut count): ([Term<'_>; GROUPS], _) = ([(0, &[]); GROUPS], 0);
    for (term, (exponent, bytes)) in terms.iter_mut().zip(columns) {
        *term = (gf256::power(exponent * power), bytes);
        count += 1;
    }
    gf256::accumulate(sum, &terms[..count]);
}

/// The columns that some rows lack, at most 64.
struct Unknown {
    columns: Vec<usize>,
    /// The polynomial whose roots are their locators, the constant first.
    polynomial: Vec<u8>,
    /// For each column, the polynomial that is 1 at its locator and 0 at the others.
    factors: Vec<[u8; PARITY_COLUMNS]>,
}

impl Unknown {
    /// Only the first `wanted` of them can be solved for.
    fn new(columns: Vec<usize>, wanted: usize) -> Self {
        let roots =
            Vec::from_iter(columns.iter().map(|&column| gf256::power(locator_exponent(column))));
        let mut polynomial = vec![1];
        for &root in &roots {
            polynomial.insert(0, 0);
            for index in 1..polynomial.len() {
                polynomial[index - 1] ^= gf256::multiply(root, polynomial[index]);
            }
        }
        // Horner's scheme divides by each root, and again gives the quotient's value there. All roots take each step together.
        let (mut quotients, mut states) = (vec![[0; PARITY_COLUMNS]; wanted], vec![(0, 0); wanted]);
        for (degree, coefficient) in polynomial[1..].iter().enumerate().rev() {
            for ((quotient, (last, value)), &root) in
                quotients.iter_mut().zip(&mut states).zip(&roots)
            {
                *last = gf256::multiply(*last, root) ^ coefficient;
                *value = gf256::multiply(*value, root) ^ *last;
                quotient[degree] = *last;
            }
        }
        let mut factors = vec![[0; PARITY_COLUMNS]; wanted];
        for ((factors, quotient), (_, value)) in factors.iter_mut().zip(&quotients).zip(states) {
            gf256::accumulate(factors, &[(gf256::inverse(value), quotient)]);
        }
        Self { columns, polynomial, factors }
    }

    /// Writes the bytes of the column at `index`, for the rows from `start` on.
    fn solve(&self, index: usize, syndromes: &Syndromes, start: usize, out: &mut [u8]) {
        syndromes.combine(&self.factors[index][..self.columns.len()], start, out);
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
