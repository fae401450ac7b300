//! Big-endian integers, length-prefixed vectors, and a queue of bytes that await parsing.

use crate::{Error, Result};

/// A cursor whose every failure is `Malformed(complaint)`.
pub(crate) struct Reader<'a> {
    rest: &'a [u8],
    complaint: &'static str,
}

impl<'a> Reader<'a> {
    pub fn new(bytes: &'a [u8], complaint: &'static str) -> Self {
        Self { rest: bytes, complaint }
    }

    pub fn take(&mut self, len: usize) -> Result<&'a [u8]> {
        self.rest.split_off(..len).ok_or(Error::Malformed(self.complaint))
    }

    /// An integer of `width` bytes, four at most.
    pub fn uint(&mut self, width: usize) -> Result<u32> {
        Ok(self.take(width)?.iter().fold(0, |value, &byte| value << 8 | u32::from(byte)))
    }

    /// A vector whose length takes `width` bytes.
    pub fn vector(&mut self, width: usize) -> Result<Self> {
        let len = self.uint(width)?;
        Ok(Self::new(self.take(len as usize)?, self.complaint))
    }

    pub fn rest(&self) -> &'a [u8] {
        self.rest
    }

    pub fn is_empty(&self) -> bool {
        self.rest.is_empty()
    }

    /// Refuses trailing bytes.
    pub fn finish(&self) -> Result<()> {
        if self.is_empty() { Ok(()) } else { Err(Error::Malformed(self.complaint)) }
    }
}

/// `body` behind its length in `width` bytes. Callers bound their inputs so that the length fits.
pub(crate) fn vector(width: usize, body: &[u8]) -> Vec<u8> {
    [&(body.len() as u32).to_be_bytes()[4 - width..], body].concat()
}

/// The unparsed end of a stream, and its position in that stream.
#[derive(Default)]
pub(crate) struct Queue {
    buffer: Vec<u8>,
    start: usize,
    offset: u64,
}

impl Queue {
    pub fn at(offset: u64) -> Self {
        Self { offset, ..Self::default() }
    }

    pub fn push(&mut self, bytes: &[u8]) {
        self.buffer.drain(..self.start);
        self.start = 0;
        self.buffer.extend_from_slice(bytes);
    }

    pub fn bytes(&self) -> &[u8] {
        &self.buffer[self.start..]
    }

    /// The position of the first unparsed byte.
    pub fn offset(&self) -> u64 {
        self.offset
    }

    /// Removes `len` bytes, once that many have arrived.
    pub fn take(&mut self, len: usize) -> Option<Vec<u8>> {
        let taken = self.bytes().get(..len)?.to_vec();
        self.start += len;
        self.offset += len as u64;
        Some(taken)
    }
}
