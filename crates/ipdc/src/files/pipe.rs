//! Tells a tuner's output from a recording that is poured through a pipe.

use std::collections::VecDeque;
use std::io::{self, Read};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};

/// A recording has given this much, or has ended, by then. No tuner gives half of it.
const PROBE_TIME: Duration = Duration::from_secs(1);
const PROBE_BYTES: usize = 8 << 20;

#[derive(Debug)]
pub(crate) struct Pipe {
    pieces: mpsc::Receiver<io::Result<Vec<u8>>>,
    held: VecDeque<u8>,
}

impl Pipe {
    /// Reads ahead for up to a second, and says whether the pipe is live.
    pub(crate) fn probe(mut bytes: impl Read + Send + 'static) -> io::Result<(Self, bool)> {
        let (sender, pieces) = mpsc::sync_channel(16);
        std::thread::spawn(move || {
            let mut buffer = vec![0; 64 << 10];
            loop {
                let piece = bytes.read(&mut buffer).map(|count| buffer[..count].to_vec());
                if piece.as_ref().is_ok_and(Vec::is_empty) || sender.send(piece).is_err() {
                    break;
                }
            }
        });
        let (mut pipe, end) = (Self { pieces, held: VecDeque::new() }, Instant::now() + PROBE_TIME);
        while pipe.held.len() < PROBE_BYTES {
            match pipe.pieces.recv_timeout(end.saturating_duration_since(Instant::now())) {
                Ok(piece) => pipe.held.extend(piece?),
                Err(RecvTimeoutError::Timeout) => return Ok((pipe, true)),
                Err(RecvTimeoutError::Disconnected) => break,
            }
        }
        Ok((pipe, false))
    }
}

impl Read for Pipe {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.held.is_empty()
            && let Ok(piece) = self.pieces.recv()
        {
            self.held = piece?.into();
        }
        self.held.read(buffer)
    }
}
