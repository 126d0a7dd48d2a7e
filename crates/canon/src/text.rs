use std::io::{self, BufRead, BufReader, Cursor, Read};

/// Reads a text file as UTF-8. A byte-order mark is dropped, and UTF-16 that has one (as PowerShell
/// writes it) is converted. Anything else passes through unchanged.
#[derive(Debug)]
pub struct TextReader<R> {
    input: BufReader<R>,
    encoding: Encoding,
    /// Bytes that are ready to be read.
    ready: Cursor<Vec<u8>>,
}

#[derive(Clone, Copy, Debug)]
enum Encoding {
    Undetected,
    Utf8,
    Utf16(fn([u8; 2]) -> u16),
}

impl<R: Read> TextReader<R> {
    /// Wraps `input`, which needs no buffer of its own.
    pub fn new(input: R) -> Self {
        let input = BufReader::with_capacity(1 << 18, input);
        Self { input, encoding: Encoding::Undetected, ready: Cursor::default() }
    }

    /// Reads the whole text, or as much of it as shows that it passes [`MAX_BYTES`](crate::MAX_BYTES).
    ///
    /// # Errors
    /// The input fails, or is damaged UTF-16.
    pub fn into_bytes(self) -> io::Result<Vec<u8>> {
        let mut bytes = Vec::new();
        self.take(crate::MAX_BYTES as u64 + 1).read_to_end(&mut bytes).map(|_| bytes)
    }

    fn detect(&mut self) -> io::Result<()> {
        let mut head = Vec::new();
        self.input.by_ref().take(2).read_to_end(&mut head)?;
        if head == b"\xef\xbb" {
            self.input.by_ref().take(1).read_to_end(&mut head)?;
        }
        (self.encoding, self.ready) = match head.as_slice() {
            b"\xff\xfe" => (Encoding::Utf16(u16::from_le_bytes), Cursor::default()),
            b"\xfe\xff" => (Encoding::Utf16(u16::from_be_bytes), Cursor::default()),
            b"\xef\xbb\xbf" => (Encoding::Utf8, Cursor::default()),
            _ => (Encoding::Utf8, Cursor::new(head)),
        };
        Ok(())
    }

    fn convert(&mut self, unit: fn([u8; 2]) -> u16) -> io::Result<()> {
        let mut bytes = Vec::new();
        self.input.by_ref().take(1 << 14).read_to_end(&mut bytes)?;
        if bytes.last_chunk().is_some_and(|&last| (0xd800..0xdc00).contains(&unit(last))) {
            self.input.by_ref().take(2).read_to_end(&mut bytes)?;
        }
        let (units, odd) = bytes.as_chunks();
        let text =
            char::decode_utf16(units.iter().copied().map(unit)).collect::<Result<String, _>>();
        let text = text.ok().filter(|_| odd.is_empty()).ok_or_else(|| {
            io::Error::new(io::ErrorKind::InvalidData, "the file starts as UTF-16 but is damaged")
        })?;
        self.ready = Cursor::new(text.into_bytes());
        Ok(())
    }
}

impl<R: Read> BufRead for TextReader<R> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        if let Encoding::Undetected = self.encoding {
            self.detect()?;
        }
        if self.ready.fill_buf()?.is_empty() {
            match self.encoding {
                Encoding::Utf16(unit) => self.convert(unit)?,
                _ => return self.input.fill_buf(),
            }
        }
        self.ready.fill_buf()
    }

    fn consume(&mut self, count: usize) {
        match self.ready.fill_buf() {
            Ok([]) => self.input.consume(count),
            _ => self.ready.consume(count),
        }
    }
}

impl<R: Read> Read for TextReader<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.fill_buf()?.read(buffer)?;
        self.consume(count);
        Ok(count)
    }
}
