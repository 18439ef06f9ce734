//! Turns text into the symbols that phrases are matched on. Phrases and content go through the
//! same steps, so differences of case, spacing and typography do not matter.

use podseal_auditor::Settings;

/// Marks each edge of a word, so that a phrase with its edges matches only whole words. No
/// character folds to it, as control characters are dropped.
pub const EDGE: char = '\0';

#[derive(Clone, Copy)]
pub struct Folding {
    case_sensitive: bool,
    whole_words: bool,
}

impl From<Settings<'_>> for Folding {
    fn from(settings: Settings<'_>) -> Self {
        Self {
            case_sensitive: settings.boolean("case_sensitive") == Some(true),
            whole_words: settings.boolean("whole_words") == Some(true),
        }
    }
}

impl Folding {
    /// Calls `emit` with each symbol, and the start and end of the bytes that it stands for.
    #[inline]
    pub fn fold(self, text: &str, mut emit: impl FnMut(char, usize, usize)) {
        let (mut in_word, mut in_space, mut last_end) = (false, false, 0);
        for (start, character) in text.char_indices() {
            let Some(symbol) = self.symbol(character) else { continue };
            if symbol == ' ' && in_space {
                continue;
            }
            in_space = symbol == ' ';
            if self.whole_words && is_word(symbol) != in_word {
                in_word = !in_word;
                let edge = if in_word { start } else { last_end };
                emit(EDGE, edge, edge);
            }
            last_end = start + character.len_utf8();
            emit(symbol, start, last_end);
        }
        if in_word {
            emit(EDGE, last_end, last_end);
        }
    }

    /// The symbol for `character`, or `None` if it is invisible.
    #[inline]
    fn symbol(self, character: char) -> Option<char> {
        let plain = match character {
            ' '..='~' => character,
            _ if character.is_whitespace() => ' ',
            '\0'..='\u{9F}' | '\u{AD}' | '\u{34F}' | '\u{180E}' | '\u{FEFF}' => return None,
            '\u{200B}'..='\u{200F}' | '\u{202A}'..='\u{202E}' | '\u{2060}'..='\u{2069}' => return None,
            '\u{FE00}'..='\u{FE0F}' | '\u{E0000}'..='\u{E01EF}' => return None,
            '‘' | '’' => '\'',
            '“' | '”' => '"',
            '\u{2010}'..='\u{2015}' => '-',
            '！'..='～' => char::from_u32(u32::from(character) - 0xFEE0)?,
            _ => character,
        };
        Some(match plain {
            _ if self.case_sensitive => plain,
            _ if plain.is_ascii() => plain.to_ascii_lowercase(),
            'ς' => 'σ',
            _ => plain.to_lowercase().next()?,
        })
    }
}

/// Thai, Lao, Burmese, Khmer, Chinese, Japanese and Korean do not mark every word's edge with a
/// space, so a phrase in them matches anywhere.
#[inline]
fn is_word(symbol: char) -> bool {
    match symbol {
        '\0'..='\x7F' => symbol.is_ascii_alphanumeric(),
        '\u{E00}'..='\u{EFF}' | '\u{1000}'..='\u{109F}' | '\u{1780}'..='\u{17FF}' => false,
        '\u{2E80}'..='\u{D7FF}' | '\u{F900}'..='\u{FAFF}' | '\u{FF66}'..='\u{FF9F}' | '\u{20000}'.. => false,
        _ => symbol.is_alphanumeric(),
    }
}
