//! What one side has to say to the other, and the queue that it is read from.

use std::collections::VecDeque;

use ari_circuit::{from_bits, to_bits};

use crate::{Block, Error, Result};

/// Everything that a side has written since its last parcel.
#[derive(Clone, Default)]
pub struct Parcel {
    /// Material that depends on no input, and may be sent long before it is used: garbled tables
    /// from the garbler, and OT corrections from the evaluator.
    pub bulk: Vec<u8>,
    /// The rest, which the next step must use up.
    pub data: Vec<u8>,
}

/// One side's ends of the two streams.
///
/// Gates cannot return errors, so a failure is remembered: reads then give zeros, and nothing more
/// can be sent.
pub(crate) struct Mail {
    pub outgoing: Parcel,
    bulk: VecDeque<Vec<u8>>,
    bulk_read: usize,
    /// How many more bytes of bulk may be queued.
    bulk_room: usize,
    data: Vec<u8>,
    data_read: usize,
    failure: Option<Error>,
}

/// What queued bulk counts for. Tiny pieces would otherwise take several times the limit.
fn room(bulk: &[u8]) -> usize {
    bulk.len().max(1024)
}

impl Mail {
    pub fn new(bulk_limit: usize) -> Self {
        Self {
            outgoing: Parcel::default(),
            bulk: VecDeque::new(),
            bulk_read: 0,
            bulk_room: bulk_limit,
            data: Vec::new(),
            data_read: 0,
            failure: None,
        }
    }

    /// Remembers the first failure, and gives it back.
    pub fn fail(&mut self, error: Error) -> Error {
        *self.failure.get_or_insert(error)
    }

    /// Fails with `error` unless `holds`. Also reports any earlier failure.
    pub fn require(&mut self, holds: bool, error: Error) -> Result<()> {
        if holds { self.failure.map_or(Ok(()), Err) } else { Err(self.fail(error)) }
    }

    /// Checks that nothing has failed and that the last parcel's data is used up.
    pub fn settle(&mut self) -> Result<()> {
        let unread = std::mem::take(&mut self.data).len() - std::mem::take(&mut self.data_read);
        self.require(unread == 0, Error::Malformed)
    }

    pub fn collect(&mut self) -> Result<Parcel> {
        self.settle()?;
        Ok(std::mem::take(&mut self.outgoing))
    }

    pub fn deliver(&mut self, Parcel { bulk, data }: Parcel) -> Result<()> {
        self.settle()?;
        self.require(bulk.len().is_multiple_of(16), Error::Malformed)?;
        if !bulk.is_empty() {
            self.require(room(&bulk) <= self.bulk_room, Error::Overfull)?;
            self.bulk_room -= room(&bulk);
            self.bulk.push_back(bulk);
        }
        self.data = data;
        Ok(())
    }

    /// Runs `read` on the next `len` bytes of bulk, which were written at once and so arrived in
    /// one parcel.
    pub fn read_bulk<T>(&mut self, len: usize, read: impl FnOnce(&[u8]) -> T) -> Option<T> {
        let end = self.bulk_read + len;
        let Some(bytes) = self.bulk.front().and_then(|front| front.get(self.bulk_read..end)) else {
            self.fail(Error::Malformed);
            return None;
        };
        let value = read(bytes);
        self.bulk_read = end;
        if let Some(spent) = self.bulk.pop_front_if(|front| front.len() == end) {
            self.bulk_room += room(&spent);
            self.bulk_read = 0;
        }
        Some(value)
    }

    /// What has been read of the last parcel's data.
    pub fn consumed(&self) -> &[u8] {
        &self.data[..self.data_read]
    }

    pub fn read<const N: usize>(&mut self) -> [u8; N] {
        let Some(&bytes) = self.data[self.data_read..].first_chunk() else {
            self.fail(Error::Malformed);
            return [0; N];
        };
        self.data_read += N;
        bytes
    }

    pub fn read_block(&mut self) -> Block {
        Block::from_bytes(self.read())
    }

    pub fn read_bits(&mut self, count: usize) -> Vec<bool> {
        let bytes: Vec<_> = (0..count.div_ceil(8)).map(|_| self.read::<1>()[0]).collect();
        to_bits(&bytes).as_flattened()[..count].to_vec()
    }

    pub fn write(&mut self, bytes: &[u8]) {
        self.outgoing.data.extend_from_slice(bytes);
    }

    pub fn write_block(&mut self, block: Block) {
        self.write(&block.to_bytes());
    }

    pub fn write_bits(&mut self, bits: impl IntoIterator<Item = bool>) {
        self.write(&from_bits(&bits.into_iter().collect::<Vec<_>>()));
    }
}
