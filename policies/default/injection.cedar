@id("block-injection")
@reason("the text looks like a prompt injection")
forbid (principal, action, resource)
when { context.claims.injection_risk.greaterThanOrEqual(decimal("0.5")) };
