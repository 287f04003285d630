//! The link layer against the standard's arithmetic, against other implementations, and under damage.

mod peers;
mod receiving;
mod recording;
mod sending;
mod support;
mod vectors;
