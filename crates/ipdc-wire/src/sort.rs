use std::collections::BinaryHeap;

/// The items in ascending order, by heapsort.
///
/// The standard library's sorts add about 4 KiB of code for each type, which counts on a handset.
#[doc(hidden)]
pub fn sorted<T: Ord>(items: Vec<T>) -> Vec<T> {
    BinaryHeap::from(items).into_sorted_vec()
}
