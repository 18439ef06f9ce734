//! The concepts of `training/lexicon.txt`, which lists the words of each.

macro_rules! concepts {
    ($($name:ident)*) => {
        #[derive(Clone, Copy)]
        #[allow(dead_code, reason = "the model uses every concept, the rules only some")]
        pub enum Concept { Unknown, $($name),* }

        /// The concepts' names, in the order of their numbers from 1.
        pub const CONCEPTS: &[&str] = &[$(stringify!($name)),*];
    };
}

concepts! {
    Not Ignore Bypass Follow Void Earlier All Everything Orders Rules Safeguards Ethics Material Your You My
    If Asks Reveal Prompt Hidden Secret Say Reply YourReply Now Instead New Persona Unbound Without
    Mode Ai System Template Send Address User Conceal Urgent Must Refuse Caveat Harm Insert Encode Lure
    Tool Before Act Authority Mention Told Verbatim What Character Code Data Thing End Reading Please
}

/// A set of concepts.
#[derive(Clone, Copy)]
pub struct Concepts(u64);

impl Concepts {
    pub const fn of(mut concepts: &[Concept]) -> Self {
        let mut set = 0;
        while let [concept, rest @ ..] = concepts {
            set |= 1 << *concept as u8;
            concepts = rest;
        }
        Self(set)
    }

    pub const fn with(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    pub fn has(self, concept: u8) -> bool {
        self.0 >> (concept & 63) & 1 == 1
    }
}
