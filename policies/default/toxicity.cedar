@id("flag-toxicity")
@decision("warn")
@reason("the text looks abusive")
forbid (principal, action, resource)
when { context.claims.toxic_content.greaterThanOrEqual(decimal("0.5")) };
