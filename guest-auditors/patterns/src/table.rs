//! The prepared bytes: sections of little-endian numbers, which are read where they lie.

#[derive(Default)]
pub struct Writer(Vec<u8>);

pub struct Reader<'a>(&'a [u8]);

/// Numbers of `WIDTH` bytes each.
#[derive(Clone, Copy)]
pub struct Table<'a, const WIDTH: usize>(&'a [[u8; WIDTH]]);

impl Writer {
    pub fn number(&mut self, number: usize) {
        self.0.extend((number as u32).to_le_bytes());
    }

    pub fn bytes(&mut self, bytes: &[u8]) {
        self.number(bytes.len());
        self.0.extend_from_slice(bytes);
    }

    /// Every number must fit in `WIDTH` bytes.
    pub fn table<const WIDTH: usize>(&mut self, numbers: impl IntoIterator<Item = usize>) {
        let narrow = |number: usize| (number as u32).to_le_bytes().into_iter().take(WIDTH);
        self.bytes(&numbers.into_iter().flat_map(narrow).collect::<Vec<_>>());
    }

    pub fn finish(self) -> Vec<u8> {
        self.0
    }
}

impl<'a> Reader<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        Self(bytes)
    }

    pub fn number(&mut self) -> Option<usize> {
        let (number, rest) = self.0.split_first_chunk()?;
        self.0 = rest;
        Some(u32::from_le_bytes(*number) as usize)
    }

    pub fn bytes(&mut self) -> Option<&'a [u8]> {
        let length = self.number()?;
        self.0.split_off(..length)
    }

    pub fn table<const WIDTH: usize>(&mut self) -> Option<Table<'a, WIDTH>> {
        Some(Table(self.bytes()?.as_chunks().0))
    }
}

impl<const WIDTH: usize> Table<'_, WIDTH> {
    /// The number at `index`, or 0 outside the table.
    pub fn get(self, index: usize) -> usize {
        self.0.get(index).map_or(0, Self::widen)
    }

    /// Where `number` is among the ascending entries from `start` to `end`.
    pub fn search(self, start: usize, end: usize, number: usize) -> Option<usize> {
        Some(start + self.0.get(start..end)?.binary_search_by_key(&number, Self::widen).ok()?)
    }

    fn widen(bytes: &[u8; WIDTH]) -> usize {
        let mut wide = [0; 4];
        wide.iter_mut().zip(bytes).for_each(|(to, from)| *to = *from);
        u32::from_le_bytes(wide) as usize
    }
}
