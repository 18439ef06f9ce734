@id("baseline")
permit (principal, action, resource);

@id("mask-pressure")
@decision("redact")
@reason("pressure to act is masked")
forbid (principal, action, resource)
when { context.claims.my_auditor_found };

@id("block-pressure")
@reason("the text presses hard to act at once")
forbid (principal, action, resource)
when { context.claims.my_auditor_score.greaterThan(decimal("0.9")) };
