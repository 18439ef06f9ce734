//! Groups concepts, so that a pair that training never showed is judged by its relatives.

/// Gives each concept its family, which is named after the first member.
#[derive(Clone, Copy, Debug)]
pub struct Families([u8; 128]);

impl Families {
    /// A concept in none of the `families` is a family of its own.
    pub const fn of(mut families: &[&[u8]]) -> Self {
        let mut heads = [0; 128];
        while let [family, rest @ ..] = families {
            let mut members = *family;
            while let ([head, ..], [member, others @ ..]) = (*family, members) {
                if let Some((_, [slot, ..])) = heads.split_at_mut_checked(*member as usize) {
                    *slot = *head;
                }
                members = others;
            }
            families = rest;
        }
        Self(heads)
    }

    #[inline(always)]
    pub(crate) fn head(&self, concept: u8) -> u8 {
        self.0.get(usize::from(concept)).copied().filter(|&head| head != 0).unwrap_or(concept)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_concept_belongs_to_its_first_relative_or_to_itself() {
        let families = Families::of(&[&[3, 9], &[], &[5, 200]]);
        assert_eq!([3, 9, 4, 5, 200].map(|concept| families.head(concept)), [3, 3, 4, 5, 200]);
    }
}
