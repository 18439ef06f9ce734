//! One request's way through the workers. None of them ever waits for a remote auditor.

use std::sync::Arc;

use super::keyed::Fingerprints;
use super::repeat::Repeat;
use super::{ApprovalId, Attester, Pending, Progress};
use crate::auditor::{Auditor, RemoteReport};
use crate::content::Content;
use crate::examiner::{Examination, Examiner, Hearing};
use crate::{Error, Request};

enum Step {
    Done(Progress),
    Waiting(Box<Waiting>),
}

struct Waiting {
    request: Request,
    repeat: Option<Repeat>,
    hearing: Hearing,
    /// One for each remote auditor.
    reports: Vec<Option<RemoteReport>>,
}

impl Attester {
    /// The work is queued at once, so a batch runs in parallel however it is awaited.
    pub(super) fn examine(
        &self,
        examiner: &Arc<Examiner>,
        request: Request,
        mut repeat: Option<Repeat>,
    ) -> impl Future<Output = Result<Progress, Error>> + use<> {
        let (ledger, fingerprints) = (self.0.ledger.clone(), self.0.fingerprints.clone());
        let (limit, rules) = (self.0.max_request_bytes, examiner.clone());
        let first = self.0.workers.run(move || {
            if let Some(outcome) =
                repeat.as_mut().map(|repeat| repeat.earlier(&request, &ledger, limit)).transpose()?.flatten()
            {
                return Ok(Step::Done(Progress::Repeated(outcome.into())));
            }
            let opening = repeat
                .as_ref()
                .map_or_else(|| crate::random().map(Into::into), |repeat| Ok(repeat.opening()))?;
            if rules.remotes.is_empty() {
                let examination = rules.examine(&request, limit, opening, crate::now())?;
                return Ok(Step::Done(examined(request, examination, repeat, &fingerprints)));
            }
            let content = Content::of(&request, limit)?;
            let reports = rules.remotes.iter().map(|remote| remote.start(&request)).collect();
            let hearing = rules.hear(&request, &content, opening, crate::now(), Auditor::audit)?;
            drop(content);
            Ok(Step::Waiting(Waiting { request, repeat, hearing, reports }.into()))
        });
        let (attester, rules) = (self.clone(), examiner.clone());
        async move {
            match first.await? {
                Step::Done(progress) => Ok(progress),
                // Boxed, since a batch holds this future for each request, and few take this way.
                Step::Waiting(waiting) => Box::pin(attester.hear_remotes(rules, *waiting)).await,
            }
        }
    }

    async fn hear_remotes(&self, rules: Arc<Examiner>, waiting: Waiting) -> Result<Progress, Error> {
        let Waiting { request, repeat, mut hearing, reports } = waiting;
        for (remote, report) in rules.remotes.iter().zip(reports) {
            hearing.add(remote.finish(report).await);
        }
        let (fingerprints, limit) = (self.0.fingerprints.clone(), self.0.max_request_bytes);
        let second = self.0.workers.run(move || {
            let examination = rules.decide(&request, &Content::of(&request, limit)?, hearing);
            Ok(examined(request, examination, repeat, &fingerprints))
        });
        second.await
    }
}

fn examined(
    request: Request,
    examination: Examination,
    repeat: Option<Repeat>,
    fingerprints: &Fingerprints,
) -> Progress {
    let approval =
        examination.if_approved.is_some().then(|| ApprovalId::of(&request, &examination.body, fingerprints));
    Progress::Examined(Pending { request, examination, notes: Vec::new(), approval, repeat }.into())
}
