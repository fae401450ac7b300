//! Turns "these bytes come next" into statements about AES blocks, across record boundaries.

use std::collections::BTreeMap;

use ari_circuit::relation::{Block, Instance};
use ari_tls::record::{APPLICATION_DATA, CLOSE_NOTIFY};

use super::{Binding, Checked, Excerpt, Position, Trailer, require};
use crate::gcm::{block, counter};

/// A record whose type and length of content are pinned.
#[derive(Clone, Copy)]
struct Record<'e> {
    before: u64,
    ciphertext: &'e [u8],
    trailer: Trailer,
    /// How many bytes of application data it holds. Tickets and alerts hold none.
    data: usize,
}

/// All that has been stated so far.
pub(super) struct Pins<'e> {
    records: BTreeMap<u64, Record<'e>>,
    /// By record and block, what each byte must be.
    blocks: BTreeMap<(u64, usize), [Option<u8>; 16]>,
    /// The bytes of each window, as record and offset.
    windows: Vec<Vec<(u64, usize)>>,
    /// How many instances the blocks may fill.
    parts: usize,
}

impl<'e> Pins<'e> {
    /// Pins every trailer. A cursor enters no other record, so it never takes a session ticket or
    /// a record's padding for part of the reply.
    pub fn new(
        excerpt: &'e Excerpt,
        trailers: &BTreeMap<u64, Trailer>,
        parts: usize,
    ) -> Checked<Self> {
        let mut pins =
            Self { records: BTreeMap::new(), blocks: BTreeMap::new(), windows: Vec::new(), parts };
        for (&number, &trailer) in trailers {
            let kept = excerpt.get(&number).ok_or("it names a record that is not this reply's")?;
            let ciphertext = kept.ciphertext();
            let content = ciphertext.len().checked_sub(1 + usize::from(trailer.padding));
            let content =
                content.filter(|_| trailer.content_type != 0).ok_or("a trailer is wrong")?;
            let data = if trailer.content_type == APPLICATION_DATA { content } else { 0 };
            pins.records.insert(number, Record { before: kept.before, ciphertext, trailer, data });
            for at in content..ciphertext.len() {
                pins.pin(number, at, if at == content { trailer.content_type } else { 0 })?;
            }
        }
        Ok(pins)
    }

    fn record(&self, number: u64) -> Checked<Record<'e>> {
        self.records.get(&number).copied().ok_or("it reads a record whose trailer it does not give")
    }

    fn slot(&mut self, record: u64, at: usize) -> Checked<&mut Option<u8>> {
        let fits = self.blocks.len() < self.parts * Instance::MAX_BLOCKS;
        require(fits, "it covers more than 1,024 blocks in each part that it may have")?;
        Ok(&mut self.blocks.entry((record, at / 16)).or_default()[at % 16])
    }

    fn pin(&mut self, record: u64, at: usize, value: u8) -> Checked<()> {
        require(*self.slot(record, at)?.get_or_insert(value) == value, "it contradicts itself")
    }

    /// States that a record is a `close_notify` alert.
    pub fn close_notify(&mut self, number: u64) -> Checked<()> {
        let Record { ciphertext, trailer, .. } = self.record(number)?;
        let len = ciphertext.len() - usize::from(trailer.padding);
        require(len == CLOSE_NOTIFY.len(), "the last record is not an alert")?;
        CLOSE_NOTIFY.iter().enumerate().try_for_each(|(at, &value)| self.pin(number, at, value))
    }

    pub fn cursor(&mut self, Position { record, offset }: Position) -> Cursor<'_, 'e> {
        Cursor { pins: self, record, offset: offset.into() }
    }

    /// A cursor that reads a further window.
    pub fn window(&mut self, start: Position) -> Cursor<'_, 'e> {
        self.windows.push(Vec::new());
        self.cursor(start)
    }

    /// States that the window which was read last is this text, and so is none to scan.
    pub fn spell(&mut self, text: &[u8]) -> Checked<()> {
        let places = self.windows.pop().filter(|places| places.len() == text.len());
        let mut bytes = places.ok_or("the text does not fill its window")?.into_iter().zip(text);
        bytes.try_for_each(|((record, at), &value)| self.pin(record, at, value))
    }

    /// The blocks, the commitment first, and where each window's bytes are among them. If they are
    /// too many for one instance, those that no window reads come separately.
    pub fn finish(self, binding: &Binding) -> (Vec<Block>, Vec<Vec<u32>>, Vec<Block>) {
        let (mut blocks, mut others) = (vec![Block::commitment(binding.commitment)], Vec::new());
        let all_fit = self.blocks.len() < Instance::MAX_BLOCKS;
        let mut places = BTreeMap::new();
        self.windows
            .iter()
            .flatten()
            .for_each(|&(number, at)| _ = places.insert((number, at / 16), 0));
        for ((number, index), pinned) in self.blocks {
            let bytes = self.records[&number].ciphertext.chunks(16).nth(index).unwrap_or(&[]);
            let block = Block { pinned, ..block(counter(&binding.iv, number, index + 2), bytes) };
            if all_fit || places.contains_key(&(number, index)) {
                places.insert((number, index), 16 * blocks.len());
                blocks.push(block);
            } else {
                others.push(block);
            }
        }
        let pick = |&(number, at): &(u64, usize)| (places[&(number, at / 16)] + at % 16) as u32;
        let picks = self.windows.iter().map(|bytes| bytes.iter().map(pick).collect());
        (blocks, picks.collect(), others)
    }
}

/// A place in the application data.
pub(super) struct Cursor<'p, 'e> {
    pins: &'p mut Pins<'e>,
    record: u64,
    offset: usize,
}

impl Cursor<'_, '_> {
    /// Moves on to a record with data left, and tells how much.
    fn available(&mut self) -> Checked<usize> {
        loop {
            match self.pins.record(self.record)?.data.checked_sub(self.offset) {
                Some(0) => (self.record, self.offset) = (self.record.saturating_add(1), 0),
                left => return left.ok_or("a position lies outside its record"),
            }
            require(self.record < u64::MAX, "a record's number is out of range")?;
        }
    }

    /// Where the next byte is.
    pub fn position(&mut self) -> Checked<Position> {
        self.available()?;
        Ok(Position { record: self.record, offset: self.offset as u16 })
    }

    fn next(&mut self) -> Checked<(u64, usize)> {
        self.available()?;
        self.offset += 1;
        Ok((self.record, self.offset - 1))
    }

    /// The next bytes are these.
    pub fn known(&mut self, bytes: &[u8]) -> Checked<&mut Self> {
        for &value in bytes {
            let (record, at) = self.next()?;
            self.pins.pin(record, at, value)?;
        }
        Ok(self)
    }

    /// The next bytes belong to the window.
    pub fn body(&mut self, len: usize) -> Checked<&mut Self> {
        for _ in 0..len {
            let (record, at) = self.next()?;
            self.pins.slot(record, at)?;
            self.pins.windows.last_mut().ok_or("no window is being read")?.push((record, at));
        }
        Ok(self)
    }

    /// Nothing is said of the next bytes.
    pub fn skip(&mut self, mut len: usize) -> Checked<&mut Self> {
        while len > 0 {
            let step = self.available()?.min(len);
            self.offset += step;
            len -= step;
        }
        Ok(self)
    }

    /// Requires that no data lies between here and the end of record `last`.
    pub fn ends_with(&self, last: u64) -> Checked<()> {
        let rest = (self.record..=last).try_fold(0, |sum, n| Ok(sum + self.pins.record(n)?.data));
        require(self.record <= last && rest? == self.offset, "the reply does not end there")
    }

    /// How much data lies between here and the end of record `last`.
    ///
    /// Pinning every record on the way would cost as much as the reply is long. So a record whose
    /// trailer is not given is taken for data, padded like the last. Servers pad all or none.
    pub fn distance_to(&self, last: u64) -> Checked<i128> {
        require(self.record <= last, "the reply ends before its body starts")?;
        let (from, to) = (self.pins.record(self.record)?, self.pins.record(last)?);
        let overhead = 1 + i128::from(to.trailer.padding);
        let assumed = |record: &Record| record.ciphertext.len() as i128 - overhead;
        let earlier = i128::from(to.before) - i128::from(from.before);
        let estimate = earlier - overhead * i128::from(last - self.record) + assumed(&to);
        let given = self.pins.records.range(self.record..=last);
        let correction: i128 = given.map(|(_, record)| record.data as i128 - assumed(record)).sum();
        Ok(estimate + correction - self.offset as i128)
    }
}
