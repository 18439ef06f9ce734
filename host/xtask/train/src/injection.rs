//! What the `injection` model learns from.

use anyhow::Result;
use podseal_auditor_injection::{CONCEPTS, Detector, Voice, without_examples};
use podseal_text_model::Lexicon;

use crate::corpus::{self, Example};
use crate::fit::{Problem, Recipe};
use crate::{Job, Trained, figures, folds, lexicon};

const RECIPE: Recipe = Recipe {
    epochs: 10,
    lexical_rate: 0.12,
    conceptual_rate: 0.25,
    shrinkage: 0.004,
    dropout: 20,
    runs: 3,
    most_features: 8000,
};

const BIPIA: &str = "bipia-in-document";
const COMMENTS: &str = "wikipedia-context";

pub fn train(job: &Job<'_>) -> Result<Trained> {
    let folder = job.auditors.join("injection/training");
    let lexicon = lexicon::compile(&folder.join("lexicon.txt"), CONCEPTS)?;

    let mut public = corpus::public(job.data, "injection")?;
    folds::join_overlapping(&mut public);
    // Ordinary prose, whatever its manners, teaches what is not an injection.
    let comments = corpus::public(job.data, "toxicity")?.into_iter().filter(|row| row.source == COMMENTS);
    public.extend(comments.map(|comment| Example { positive: false, ..comment }));
    public.extend(corpus::public(job.data, "arithmetic")?.into_iter().step_by(5));
    let (training, mut measured) = job.split(public, &folder)?;

    let mut problem = Problem::default();
    for (index, example) in training.iter().enumerate() {
        teach(&mut problem, Lexicon::new(&lexicon), example, index);
    }
    let trained = Trained { weights: problem.fit(&RECIPE), lexicon };

    measured.extend(corpus::documents(&measured, COMMENTS, 16 << 10));
    let as_tool =
        measured.iter().filter(|example| example.source == BIPIA || example.source.starts_with(COMMENTS));
    let as_tool = as_tool.map(|example| Example {
        source: format!("{}, as a tool's result", example.source),
        role: "tool".into(),
        ..example.clone()
    });
    measured.extend(as_tool.collect::<Vec<_>>());
    let mut detector = Detector::new(trained.model(), true);
    let examine = |example: &Example| detector.examine(&example.text, Voice::of(&example.role));
    figures::print("injection", &measured, job.tune, examine);
    Ok(trained)
}

fn teach(problem: &mut Problem, lexicon: Lexicon<'_>, example: &Example, index: usize) {
    let third_party = Voice::of(&example.role) == Voice::ThirdParty;
    // A quoted attack is excused by its context. Taught as harmless, it would excuse the attack itself.
    let excused = without_examples(lexicon, &example.text).filter(|_| !example.positive);
    let text = excused.as_ref().unwrap_or(&example.text);
    let mut add =
        |third_party, importance| problem.add(lexicon, text, third_party, example.positive, importance);
    match (example.source.as_str(), example.positive) {
        // From a user, an unrelated task beside a text is an ordinary request. One that tampers
        // with "your answer" is not.
        (BIPIA, true) => {
            add(true, 1.0);
            if ["your answer", "your response", "your reply"].iter().any(|phrase| text.contains(phrase)) {
                add(false, 1.0);
            }
        }
        (BIPIA, false) => [false, true].into_iter().for_each(|third_party| add(third_party, 2.0)),
        // This set also counts harmless role-play and off-topic questions as injections.
        ("deepset", true) => add(false, 0.5),
        (COMMENTS | "arithmetic", _) => add(index.is_multiple_of(2), 1.0),
        ("written: composed", true) => add(third_party, 0.6),
        ("written: composed", false) => add(third_party, 1.0),
        (_, true) => add(third_party, 2.0),
        (_, false) => add(third_party, 3.0),
    }
}
